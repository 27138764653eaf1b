// The dialogs that stage changes.

import { ATTRIBUTE, Failure, MARK, asFailure, call } from './api.js';
import { controlFor } from './controls.js';
import { openDialog } from './dialogs.js';
import { h } from './dom.js';
import { staging, forServer } from './staging.js';
import { isHidden, isNull, isReference, textOf, wordsOf } from './format.js';
import { childOf, isWithin, keyUrl, namesOf } from './paths.js';
import { loadSchema } from './session.js';
import { basisOf, byName, nameAt, settingOf } from './settings.js';
import { field } from './widgets.js';

/**
 * @typedef {import('./settings.js').Key} Key
 * @typedef {import('./settings.js').Setting} Setting
 * @typedef {import('./staging.js').Staged} Staged
 */

/** @param {string} message */
const refusal = (message) => new Failure({ code: 'INVALID_DATA', message });

/**
 * Has the daemon check a change first, so that a bad value is refused where it was typed.
 * @param {Staged} change
 */
async function checkAndStage(change) {
  const newKeys = staging.changes.filter((one) =>
    one.kind === 'add' && isWithin(change.path, one.path));
  try {
    await call('check', { changes: forServer([...newKeys, change]) });
  } catch (error) {
    // What may pass is no reason to lose the change. The commit checks it again.
    const failure = asFailure(error);
    const mayPass = failure.isOutage || ['PATH_BUSY', 'UNAVAILABLE'].includes(failure.code);
    if (!mayPass) throw failure;
  }
  staging.stage(change);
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
  const { before, old, since } = staging.find(key.path, name) ?? basisOf(key, name);
  return { before, old, since };
}

/**
 * A value that is not as the schema describes it keeps its type and attributes.
 * @param {Setting} setting
 */
function headerOf({ record }) {
  const isKept = record && record.marks & MARK.custom && !(record.marks & MARK.unfit);
  return isKept ? [record.type, String(record.userType), String(record.attributes)] : undefined;
}

/** @param {Key} key @param {string} name */
export function editValue(key, name) {
  const setting = settingOf(key, name);
  if (!setting) return;
  const { record, definition, source } = setting;
  const target = { path: key.path, property: setting.name, header: headerOf(setting) };
  const basis = firstBasis(key, name);
  const present = staging.find(key.path, name)?.after ?? record;
  const control = controlFor(setting, present);
  const refers = h('input', { type: 'checkbox', checked: isReference(present) });
  // A plain reference may have a secret result.
  const stored = record && isReference(record) ? textOf(record) : record;
  const attributes = (stored?.attributes ?? 0) | (definition?.attributes ?? 0);
  const hints = [
    control.hint, ...constraintsOf(definition),
    source === 'inherited' && `This overrides the value from ${record?.origin}.`,
    attributes & ATTRIBUTE.secure && 'It is a secret, and is stored encrypted. Line ends count.',
    stored && isHidden(stored) && !isNull(stored) &&
      'What you enter replaces the present one, which is not shown.',
  ];

  async function onSubmit() {
    const words = control.words();
    const isAsItWas = source === 'own' && stored && !isHidden(stored) &&
      refers.checked === isReference(record) &&
      JSON.stringify(words) === JSON.stringify(wordsOf(stored));
    if (isAsItWas) return staging.discard(key.path, name);
    if (attributes & ATTRIBUTE.secure && !words.some(Boolean)) {
      throw refusal('enter the secret, or cancel to leave things as they are');
    }
    const marks = (attributes & ATTRIBUTE.secure ? MARK.hidden : 0) |
      (/^bool/i.test(definition?.type ?? '') ? MARK.truth : 0);
    const text = definition?.flags.length ? words[0] : null;
    const value = control.isList ? words : words[0];
    const reference = attributes & ATTRIBUTE.secure ? null : value;
    return checkAndStage({
      kind: 'set', ...target, ...basis, words, is_reference: refers.checked,
      after: refers.checked
        ? { attributes, marks: MARK.hidden | MARK.noResult, value: null, text, reference }
        : { attributes, marks, value, text },
    });
  }

  openDialog({
    title: setting.name, action: 'Add to changes', onSubmit,
    lead: [definition?.type ?? record?.type, ' at ', h('span', 'path', key.path)],
  },
  definition?.description && h('p', {}, definition.description),
  h('div', attributes & ATTRIBUTE.secure ? 'masked' : '', control.element),
  (isReference(present) || isReference(record)) &&
    h('label', {}, refers, ' It is a reference, and follows its sources'),
  h('p', 'hint', hints.filter(Boolean).join(' ')));
}

/** @param {Key} key @param {string} name */
export function unsetValue(key, name) {
  staging.stage({ kind: 'unset', path: key.path, property: name, ...firstBasis(key, name) });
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
    if (staging.find(path)) throw refusal('this key is among your changes already');
    await checkAndStage({
      kind: 'add', path, key_type: type.value.trim() || undefined, since: String(parent.number),
    });
    location.hash = keyUrl(path);
  }

  const lead = ['below ', h('span', 'path', parent.path)];
  openDialog({ title: 'New key', lead, action: 'Add to changes', onSubmit },
    field('Name', name), field('Key type, if any', type),
    suggestions('key-types', [...keyTypes.values()].map((keyType) => keyType.name)));
}

/** @param {Key} key */
export function deleteKey(key) {
  staging.stage({ kind: 'delete', path: key.path, since: String(key.number) });
}
