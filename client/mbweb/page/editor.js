// The dialogs and buttons that make edits.

import { ATTRIBUTE, Failure, MARK, asFailure, isError } from './api.js';
import { controlFor, referenceControl } from './controls.js';
import { openDialog } from './dialogs.js';
import { h, update } from './dom.js';
import { edits, preview } from './edits.js';
import { count, isHidden, isNull, isReference } from './format.js';
import { childOf, keyUrl, namesOf, same } from './paths.js';
import { loadSchema, may } from './session.js';
import { basisOf, byName, nameAt, settingOf, sourcesOf } from './settings.js';
import { badge, field } from './widgets.js';

/**
 * @typedef {import('./settings.js').Key} Key
 * @typedef {import('./settings.js').Setting} Setting
 * @typedef {import('./edits.js').Edit} Edit
 */

/** These say nothing against the edit, so it is kept. The review shows them. */
const MAY_PASS = ['PATH_BUSY', 'UNAVAILABLE', 'PATH_NOT_FOUND'];

const REFERENCE_HINT = '${name} is a value of the key that is read, and ${/path:name} one of ' +
  'another key. $$ is a dollar sign.';

/** @param {string} message */
const refusal = (message) => new Failure({ code: 'INVALID_DATA', message });

/** @param {string} path */
export const mayEdit = (path) =>
  may('propose', path) && !edits.isDeleted(path) && !edits.isSending;

/** @param {Edit} edit of a value */
export const showEditBadge = ({ kind, from }) => badge(
  from ? `to be promoted from ${from}` : kind === 'unset' ? 'to be unset' : 'to be set', 'warn');

/**
 * Has the daemon check an edit first, so that a bad value is refused where it was typed.
 * @param {Edit} edit
 */
async function checkAndAdd(edit) {
  try {
    const { problems } = await preview(edits.including(edit), { unconditional: true });
    const error = problems.find((problem) => problem.edit === edit && isError(problem));
    const isElsewhere = error?.path && !same(error.path, edit.path);
    if (error) {
      const place = isElsewhere ? `${error.path}: ${error.property}: ` : '';
      throw new Failure({ code: error.code, message: place + error.message });
    }
  } catch (error) {
    const failure = asFailure(error);
    if (!failure.isOutage && !MAY_PASS.includes(failure.code)) throw failure;
  }
  edits.add(edit);
}

/** @param {?import('./api.js').Definition} definition */
function constraintsOf(definition) {
  if (!definition) return [];
  const least = definition.min_text || definition.min;
  const most = definition.max_text || definition.max;
  return [
    least && most ? `From ${least} to ${most}.` : (least && `At least ${least}.`) ||
      (most && `At most ${most}.`),
    definition.pattern && `It must match ${definition.pattern}`,
  ];
}

/**
 * A second edit of a value rests on what the first one saw.
 * @param {Key} key
 * @param {string} name
 */
function firstBasis(key, name) {
  const { old, since } = edits.find(key.path, name) ?? basisOf(key, name);
  return { old, since };
}

/**
 * A value that is not as the schema describes it keeps its type and attributes.
 * @param {Setting} setting
 */
function headerOf({ record }) {
  const isKept = record && record.marks & MARK.custom && !(record.marks & MARK.unfit) &&
    !isReference(record);
  return isKept ? [record.type, String(record.userType), String(record.attributes)] : undefined;
}

/**
 * The value as it will be shown until the commit.
 * @param {Setting['definition']} definition
 * @param {import('./api.js').Data} value
 * @param {{attributes: number, refers: boolean}} how
 * @returns {import('./format.js').Shown}
 */
function shownAs(definition, value, { attributes, refers }) {
  const marks = (attributes & ATTRIBUTE.secure ? MARK.hidden : 0) |
    (/^bool/i.test(definition?.type ?? '') && !refers ? MARK.truth : 0);
  return { attributes, marks, value, text: null };
}

/** @param {Key} key @param {string} name */
export function editValue(key, name) {
  const setting = settingOf(key, name);
  if (!setting) return;
  const { record, definition, source } = setting;
  const target = { path: key.path, property: setting.name, header: headerOf(setting) };
  const basis = firstBasis(key, name);
  const earlier = edits.find(key.path, name);
  const wasReference = earlier?.words ? earlier.kind === 'refer'
    : Boolean(record && isReference(record));
  const plain = controlFor(setting, (earlier?.kind === 'set' && earlier.after) || record);
  // A result is secret if any part is, but the property need not be.
  const attributes = (record && !isReference(record) ? record.attributes : 0) |
    (definition?.attributes ?? 0);
  const isSecret = Boolean(attributes & ATTRIBUTE.secure);
  const text = earlier?.kind === 'refer' ? earlier.words : record?.reference;
  const reference = referenceControl(plain, [text ?? []].flat().map(String));
  const refers = h('input', { type: 'checkbox', checked: wasReference, onchange: draw });
  const chosen = () => (refers.checked ? reference : plain);
  const entered = () => JSON.stringify([refers.checked, chosen().words()]);
  const untouched = entered();
  const holder = h('div'), hint = h('p', 'hint');

  function draw() {
    holder.className = isSecret && !refers.checked ? 'masked' : '';
    holder.replaceChildren(chosen().element);
    update(hint, [
      refers.checked ? REFERENCE_HINT : plain.hint, ...constraintsOf(definition),
      source === 'inherited' && `This overrides the value from ${record?.origin}.`,
      isSecret && 'It is a secret, and is stored encrypted. Line ends count.',
      record && isHidden(record) && !isNull(record) && !(refers.checked && text) &&
        'What you enter replaces the present one, which is not shown.',
    ].filter(Boolean).join(' '));
  }

  async function onSubmit() {
    const words = chosen().words();
    const isShown = record && (wasReference ? record.reference : !isHidden(record));
    if (entered() === untouched && source === 'own' && isShown && !earlier) return;
    if (!words.some(Boolean) && (isSecret || refers.checked)) {
      throw refusal(`enter the ${refers.checked ? 'reference' : 'secret'}, or cancel to leave ` +
        'things as they are');
    }
    const how = { attributes, refers: refers.checked };
    await checkAndAdd({
      kind: refers.checked ? 'refer' : 'set', ...target, ...basis, words,
      after: shownAs(definition, plain.isList ? words : words[0], how),
    });
  }

  draw();
  openDialog({
    title: setting.name, action: 'Add to edits', onSubmit,
    lead: [definition?.type ?? record?.type, ' at ', h('span', 'path', key.path)],
  },
  definition?.description && h('p', {}, definition.description), holder,
  key.scope && key.expected.includes(name) &&
    h('label', 'check', refers, 'Build it from other values'),
  hint);
}

/** @param {Key} key @param {string} name */
export function unsetValue(key, name) {
  edits.add({ kind: 'unset', path: key.path, property: name, ...firstBasis(key, name) });
}

/** @param {Key} from @param {Key} to @param {string} property */
export function promoteValue(from, to, property) {
  edits.add({
    kind: 'promote', path: to.path, property, from: from.path, sources: sourcesOf(from, property),
    ...basisOf(to, property),
  });
}

/** @param {string} id @param {string[]} names */
const suggestions = (id, names) =>
  h('datalist', { id }, [...names].sort(byName).map((value) => h('option', { value })));

const NAME_INPUT = { class: 'mono', autocomplete: 'off', spellcheck: 'false' };

/**
 * Asks for a property, and then for its value.
 * @param {Key} key
 */
export function addValue(key) {
  const input = h('input', { ...NAME_INPUT, list: 'properties', required: true });
  const names = key.expected.length ? key.expected
    : [...key.definitions.values()].map((definition) => definition.name);

  function onSubmit() {
    const typed = input.value.trim();
    const name = nameAt(key, typed);
    if (!name || !settingOf(key, name)) {
      throw refusal(`the schema has no property ${typed}; mbctl schema apply defines new ones`);
    }
    setTimeout(() => editValue(key, name)); // once this dialog has given back the focus
  }

  const lead = ['at ', h('span', 'path', key.path)];
  openDialog({ title: 'Set a value', lead, action: 'Continue', onSubmit },
    field('Property', input), suggestions('properties', names));
}

/** @param {Key} parent */
export async function addKey(parent) {
  const { keyTypes } = await loadSchema();
  const name = h('input', { ...NAME_INPUT, required: true });
  const type = h('input', { ...NAME_INPUT, list: 'key-types' });

  async function onSubmit() {
    const path = childOf(parent.path, name.value.trim());
    if (namesOf(name.value.trim())[0] !== name.value.trim()) {
      throw refusal('a name cannot be empty, or have a slash');
    }
    if (edits.find(path)) throw refusal('this key is among your edits already');
    await checkAndAdd({
      kind: 'add', path, key_type: type.value.trim() || undefined, since: String(parent.number),
    });
    location.hash = keyUrl(path);
  }

  const lead = ['below ', h('span', 'path', parent.path)];
  openDialog({ title: 'New key', lead, action: 'Add to edits', onSubmit },
    field('Name', name), field('Key type, if any', type),
    suggestions('key-types', [...keyTypes.values()].map((keyType) => keyType.name)));
}

/**
 * Asks first if the action takes other edits along.
 * @param {Edit[]} lost
 * @param {{title: string, action: string, onSubmit: () => unknown}} dialog
 */
function confirmLoss(lost, dialog) {
  if (lost.length === 0) {
    dialog.onSubmit();
    return;
  }
  openDialog({ ...dialog, lead: `This discards ${count(lost.length, 'edit')} of yours:` },
    h('ul', 'value items', lost.map(({ path, property, kind }) =>
      h('li', {}, `${path}: ${property ?? `${kind} the key`}`))));
}

/** @param {Key} key */
export function deleteKey({ path, number }) {
  const lost = edits.within(path);
  confirmLoss(lost, {
    title: `Delete ${path}?`, action: 'Discard them and delete',
    onSubmit() {
      edits.add({ kind: 'delete', path, since: String(number) });
      edits.remove(lost);
    },
  });
}

/**
 * A new key takes along all that was to be in it.
 * @param {string} path
 * @param {string} [property]
 * @param {() => void} [onDone]
 */
export function discard(path, property, onDone) {
  const edit = edits.find(path, property);
  const lost = edit?.kind === 'add' ? edits.within(path).filter((one) => one !== edit) : [];
  confirmLoss(lost, {
    title: `Discard the new key ${path}?`, action: 'Discard',
    onSubmit() {
      onDone?.();
      edits.remove([edit, ...lost]);
    },
  });
}
