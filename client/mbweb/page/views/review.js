// What the daemon says that the edits would do, and their commit. Each obstacle is shown where it
// applies.

import { ATTRIBUTE, asFailure, isError, readRecord } from '../api.js';
import {
  changeRow, groupedByKey, rowOf, showChanges, showRest, showResults, sides,
} from '../changes.js';
import { openDialog } from '../dialogs.js';
import { h, update } from '../dom.js';
import { discard } from '../editor.js';
import { edits, preview } from '../edits.js';
import { count, isLong, remark, sentence, showValue } from '../format.js';
import { draftUrl, fold, isWithin, keyUrl, parentOf, same, viewUrl } from '../paths.js';
import { basisOf, byName, loadKey, sourcesOf } from '../settings.js';
import {
  blank, button, failureNotice, field, heading, iconButton, keyLink, notice, problemNotice, toast,
} from '../widgets.js';

/**
 * @typedef {import('../api.js').Change} Change
 * @typedef {import('../edits.js').Edit} Edit
 * @typedef {Awaited<ReturnType<typeof makePlan>>} Plan
 */

const UNKNOWN = 'It is not known whether this was committed. Look at the timeline before you try ' +
  'again.';

/** @type {[import('../edits.js').Way, string][]} */
const WAYS = [
  ['commit', 'Commit for good'], ['trial', 'Commit for a time'], ['draft', 'Save as a draft']];

/** @type {Record<string, string>} */
const VERDICTS = {
  REFUSED: 'A guard refused these changes. Nothing was committed.',
  CONFLICT: 'Someone else got there first. Nothing was committed.',
  PATH_BUSY: 'Another program holds a lock on these keys. Nothing was committed.',
  OUTCOME_UNKNOWN: UNKNOWN,
  NO_SERVER: UNKNOWN,
};

/** @param {import('../api.js').Failure} refusal */
export const verdictOn = (refusal) => VERDICTS[refusal.code] ??
  `Nothing was ${edits.details.way === 'draft' ? 'saved' : 'committed'}.`;

/** @param {string} path */
async function loadIfThere(path) {
  try {
    return await loadKey(path);
  } catch (error) {
    if (asFailure(error).isOutage) throw error;
    return null;
  }
}

/**
 * The daemon lists no change while there is an error. So it is asked again about the edits that are
 * sound in themselves, as if the user insisted on each.
 * @param {readonly Edit[]} all
 */
async function makePlan(all) {
  const first = await preview(all);
  const errors = first.problems.filter(isError);
  const sound = all.filter((edit) =>
    !errors.some((error) => error.edit === edit && error.rule !== 'condition'));
  // Read before the changes, so that insisting never rests on more than the user has seen.
  const paths = [...new Set(errors.flatMap(({ edit }) =>
    (edit ? [edit.path, edit.from ?? edit.path] : [])))];
  const present = await Promise.all(paths.map(loadIfThere));
  const outcome = errors.length && sound.length ? await preview(sound, { unconditional: true })
    : first;
  return {
    all, outcome, problems: first.problems,
    keys: new Map(paths.map((path, index) => [fold(path), present[index]])),
    isWhole: !outcome.problems.some(isError) && outcome.changes.length === outcome.total,
  };
}

/** @param {Change} change @param {Edit} edit */
function isDueTo({ kind, path, property }, edit) {
  if (edit.kind === 'delete') return isWithin(path, edit.path);
  if (edit.kind !== 'add') return property === edit.property && same(path, edit.path);
  return same(path, edit.path) &&
    (kind === 'add' || (property === 'KeyType' && !edits.find(path, property)));
}

/**
 * For an edit of which the daemon lists no change.
 * @param {Edit} edit
 * @param {boolean} isIdle
 */
function describe({ kind, property, after = undefined, from }, isIdle) {
  const note = isIdle && remark('changes nothing');
  if (kind === 'add') return changeRow('added', remark('new key'), note);
  if (kind === 'delete') return changeRow('removed', remark('delete the whole key'), note);
  return changeRow(kind === 'unset' ? 'removed' : 'changed', property, sides(null, after ?? null),
    from && remark(`from ${from}`), note);
}

/**
 * @param {Change[]} changes of deleting a key
 * @param {boolean} areAll false if the daemon may have left some out
 */
function showDeletion(changes, areAll) {
  const values = changes.flatMap(({ old }) => (Array.isArray(old) ? [readRecord(old)] : []));
  const figures = Object.entries({
    key: changes.filter(({ kind }) => kind === 'delete'),
    value: values.filter(({ attributes }) => !(attributes & ATTRIBUTE.secure)),
    secret: values.filter(({ attributes }) => attributes & ATTRIBUTE.secure),
    definition: changes.filter(({ kind, property }) =>
      kind === 'text' && property?.startsWith('definition of ')),
  }).filter(([, some]) => some.length).map(([noun, some]) => count(some.length, noun));
  const loss = areAll ? `Deletes ${figures.join(', ')}`
    : `Deletes at least ${figures.join(', ')}. What is past the end of the list is not counted`;
  return [changeRow('removed', h('strong', 'loss', loss)),
    h('div', 'below', showChanges([...changes].sort((a, b) => byName(a.path, b.path))))];
}

/** @param {Edit} edit that adds a key which is there by now */
function showTwin({ path, key_type: value, since }) {
  const useTheirs = () => {
    edits.remove([edits.find(path)]);
    if (!value || edits.find(path, 'KeyType')) return;
    const after = { attributes: 0, marks: 0, value, text: null };
    edits.add({ kind: 'set', path, property: 'KeyType', words: [value], old: null, since, after });
  };
  return notice('warn',
    h('p', {}, h('strong', {}, 'Added meanwhile. '), 'Someone else has made this key.'),
    h('div', 'tools', button('Use their key', useTheirs)));
}

/** @param {Edit} edit of a value whose key has gone */
function showOrphan({ path, since }) {
  return notice('warn',
    h('p', {}, h('strong', {}, 'Deleted meanwhile. '), 'Someone else has deleted this key.'),
    h('div', 'tools', button('Add the key again', () => edits.add({ kind: 'add', path, since }))));
}

/** @param {{path: string, property?: string}} edit */
const showUnkept = ({ path, property }) => notice('warn', 'Your edit of ',
  h('span', 'name', property), ' at ', keyLink(path),
  ' was lost in a reload, which keeps neither secrets nor very large edits. Make it again.');

/**
 * @param {'message' | 'name' | 'duration'} detail
 * @param {Record<string, string | number>} attributes
 */
function detailInput(detail, attributes) {
  /** @type {HTMLInputElement} */
  const input = h('input', {
    ...attributes, name: detail, value: edits.details[detail], autocomplete: 'off',
    oninput: () => edits.setDetails({ [detail]: input.value }),
    // The key that opened the review may still be down.
    onkeydown: (/** @type {KeyboardEvent} */ event) =>
      event.key === 'Enter' && event.repeat && event.preventDefault(),
  });
  return input;
}

/** @returns {import('../main.js').View} */
export function reviewView() {
  const diff = h('div');
  const verdict = h('div');
  const submit = h('button', 'button primary');
  const discarder = button('Discard all', discardAll);
  const inputs = {
    message: detailInput('message',
      { maxlength: 1000, placeholder: 'Why are you making this change?' }),
    name: detailInput('name', { class: 'mono', maxlength: 63, spellcheck: 'false' }),
    duration: detailInput('duration', { class: 'mono', spellcheck: 'false' }),
  };
  const fields = {
    draft: field('Name of the draft', inputs.name, 'short'),
    trial: field('Undo it after', inputs.duration, 'short'),
  };
  const radios = WAYS.map(([way]) => h('input', {
    type: 'radio', name: 'way', value: way, onchange: () => edits.setDetails({ way }),
  }));
  const form = h('form', { class: 'card commit', onsubmit: send },
    h('div', { class: 'ways', role: 'radiogroup', 'aria-label': 'What to do with the edits' },
      WAYS.map(([, label], index) => h('label', 'check', radios[index], label))),
    field('Message', inputs.message), Object.values(fields),
    h('div', 'tools', submit, discarder), verdict);

  /** @type {?Plan} */
  let plan = null;
  /**
   * Why there is no plan.
   * @type {?import('../api.js').Failure}
   */
  let failure = null;

  const maySend = () =>
    !edits.isSending && plan?.all === edits.all && !plan.problems.some(isError);

  /** @param {string} path @param {string} [property] */
  function insist(path, property = '') {
    const edit = edits.find(path, property);
    const [key, source] = [path, edit?.from ?? ''].map((one) => plan?.keys.get(fold(one)));
    if (!edit || !key) return;
    const basis = basisOf(key, property);
    if (edit.kind === 'unset' && basis.old === null) edits.remove([edit]);
    else edits.add({ ...edit, ...basis, sources: source ? sourcesOf(source, property) : [] });
  }

  /** @param {Edit} edit */
  function showConflict({ path, property = '', kind, from }) {
    const key = plan?.keys.get(fold(path));
    const present = key?.settings.get(property);
    const own = present?.source === 'own' ? present.record : null;
    const timeline = h('a', { href: viewUrl('timeline', [['path', path]]) }, 'The timeline');
    const now = !key ? 'The key has gone.'
      : kind === 'delete' ? ['This key, or one below it, has changed. ', timeline, ' shows how.']
        : from ? [`The value has changed here or at ${from}. The line above is up to date.`]
          : !own ? 'It is no longer set here.'
            : basisOf(key, property).old === undefined
              ? ['This key has changed, and perhaps this value. ', timeline, ' shows how.']
              : isLong(own) ? 'The line above shows what yours would do to theirs.'
                : ['It is now ', showValue(own)];
    return notice('warn', h('p', {}, h('strong', {}, 'Changed meanwhile. '), now),
      h('div', 'tools',
        button('Keep theirs', () => edits.remove([edits.find(path, property)])),
        key && button('Use mine', () => insist(path, property))));
  }

  /** @param {Edit} edit */
  function showObstacles(edit) {
    const problems = plan?.problems.filter((problem) => problem.edit === edit) ?? [];
    const has = (/** @type {string} */ code) => problems.some((one) => one.code === code);
    if (edit.kind === 'add' && has('ALREADY_EXISTS')) return showTwin(edit);
    if (edit.words && has('PATH_NOT_FOUND')) return showOrphan(edit);
    if (problems.some(({ rule }) => rule === 'condition')) return showConflict(edit);
    return problems.map((problem) => problemNotice(problem,
      !same(problem.path, edit.path) || problem.property !== edit.property));
  }

  /** @param {Edit} edit @param {Change[]} changes */
  function showEdit(edit, changes) {
    const { path, property } = edit;
    const isIdle = plan?.all === edits.all && plan.isWhole &&
      !plan.problems.some((problem) => problem.edit === edit);
    return h('div', 'edit',
      h('div', {}, changes.length === 0 ? describe(edit, isIdle)
        : edit.kind === 'delete' ? showDeletion(changes, Boolean(plan?.isWhole))
          : changes.map((change) => rowOf(change, plan?.outcome.fallbacks))),
      !edits.isSending && [
        iconButton('close', `Discard the edit of ${property ?? path}`,
          () => discard(path, property), `discard ${path} ${property}`),
        showObstacles(edit),
      ].flat());
  }

  function showDiff() {
    const changes = plan?.outcome.changes ?? [];
    const others = new Set(changes);
    const lines = edits.all.map((edit) => {
      const own = changes.filter((change) => isDueTo(change, edit));
      own.forEach((change) => others.delete(change));
      return { path: own[0] && edit.property ? own[0].path : edit.path, row: showEdit(edit, own) };
    });
    const rest = [...others].map((change) => ({ path: change.path, row: rowOf(change) }));
    return [
      h('div', 'card diff', groupedByKey([...lines, ...rest]),
        plan && showRest(changes.length, plan.outcome.total)),
      plan && showResults(plan.outcome),
      ...plan?.problems.filter(({ edit }) => !edit).map((one) => problemNotice(one)) ?? [],
      ...edits.unkept.map(showUnkept),
    ];
  }

  function showVerdict() {
    const { refusal } = edits;
    const errors = plan?.problems.filter(isError).length;
    if (edits.isSending) {
      return notice('accent', 'The daemon has these edits, and they can no longer be discarded. ',
        'It may be waiting for a lock or a guard.');
    }
    if (refusal) {
      return notice('bad', h('p', {}, h('strong', {}, verdictOn(refusal))),
        !errors && h('p', 'said', sentence(refusal.message)));
    }
    if (failure) return failureNotice(failure);
    if (errors) return notice('warn', 'First settle what is marked below.');
    return !edits.areAllowed &&
      notice('plain', 'You may propose these changes. Someone who may write commits them.');
  }

  function drawForm() {
    const { isSending, details } = edits;
    const [verb, busy] = details.way === 'draft' ? ['Save', 'Saving…'] : ['Commit', 'Committing…'];
    update(verdict, showVerdict());
    update(submit, isSending ? busy
      : plan && maySend() ? `${verb} ${count(plan.outcome.total, 'change')}` : verb);
    submit.setAttribute('aria-disabled', String(!maySend()));
    discarder.hidden = isSending;
    for (const radio of radios) {
      radio.checked = radio.value === details.way;
      radio.disabled = !radio.checked && (isSending || !edits.areAllowed);
    }
    for (const input of Object.values(inputs)) {
      const value = details[/** @type {keyof inputs} */ (input.name)];
      if (input.value !== value) input.value = value;
      input.readOnly = isSending;
    }
    for (const [way, element] of Object.entries(fields)) element.hidden = way !== details.way;
    inputs.name.required = details.way === 'draft';
    inputs.duration.required = details.way === 'trial';
    form.hidden = edits.all.length === 0;
  }

  /** When a reload has left none of the edits. */
  const showLoss = () => [
    edits.refusal && showVerdict(), ...edits.unkept.map(showUnkept),
    h('div', 'tools', button('Dismiss', () => edits.remove([])))];

  function draw() {
    update(diff, edits.all.length ? showDiff() : edits.unkept.length ? showLoss()
      : blank('edit', 'No edits', 'What you edit is gathered here, to be committed together.'));
    drawForm();
  }

  function discardAll() {
    openDialog({
      title: `Discard ${count(edits.all.length, 'edit')}?`, action: 'Discard',
      lead: 'Nothing in the metabase changes.', onSubmit: () => edits.remove(edits.all),
    });
  }

  /** @param {Event} event */
  async function send(event) {
    event.preventDefault();
    if (!maySend()) return;
    const [{ path, kind }] = edits.all;
    const name = edits.details.name.trim();
    const outcome = await edits.send();
    if (!outcome) return;
    const next = outcome.draft ? draftUrl(name, outcome.draft)
      : keyUrl(kind === 'delete' ? parentOf(path) : path);
    if (form.isConnected) location.hash = next;
    toast(outcome.draft ? `Saved the draft ${name}. Nothing has changed yet.`
      : outcome.number ? `Committed ${count(outcome.total, 'change')}.` : 'Nothing had to change.');
  }

  /** The plan that is being committed stays on show, or it would conflict with itself. */
  async function load() {
    draw();
    if (edits.isSending && plan) return;
    try {
      const made = edits.all.length ? await makePlan(edits.all) : null;
      if (!edits.isSending || !plan) [plan, failure] = [made, null];
    } catch (error) {
      [plan, failure] = [null, asFailure(error)];
    }
    draw();
  }

  const element = h('div', 'view',
    heading('Review changes', 'What your edits would do. All of it is committed, or none.'),
    form, diff);
  return {
    title: 'Review changes', element, load, start: inputs.message,
    get ticks() {
      return Boolean(failure || plan?.problems.some(({ code }) => code === 'UNAVAILABLE'));
    },
  };
}
