// The staged changes as a diff, and their commit. Each obstacle is shown where it applies.

import { MARK, asFailure, call } from '../api.js';
import { changeRow, groupedByKey, sides } from '../changes.js';
import { openDialog } from '../dialogs.js';
import { h, update } from '../dom.js';
import { staging, forServer } from '../staging.js';
import { count, remark, sentence, showValue } from '../format.js';
import { fold, keyUrl, parentOf, viewUrl } from '../paths.js';
import { basisOf, loadKey } from '../settings.js';
import { blank, button, field, heading, iconButton, notice, toast } from '../widgets.js';

/** @typedef {import('../staging.js').Staged} Staged */

const UNKNOWN = 'It is not known whether this was committed. Look at the timeline before you try ' +
  'again.';

/** @type {Record<string, string>} */
const VERDICTS = {
  REFUSED: 'A guard refused these changes. Nothing was committed.',
  CONFLICT: 'Someone else got there first. Nothing was committed.',
  PATH_BUSY: 'Another program holds a lock on these keys. Nothing was committed.',
  OUTCOME_UNKNOWN: UNKNOWN,
  NO_SERVER: UNKNOWN,
};

/** Kept while the user goes to look at other views. */
let message = '';

/** @param {Staged} change */
function describe(change) {
  const { before = null, after = null, property } = change;
  switch (change.kind) {
    case 'add':
      return changeRow('added', remark('new key'), h('span', 'value', change.key_type));
    case 'delete':
      return changeRow('removed', remark('delete the key, with all below it'));
    case 'unset':
      return changeRow('removed', property, sides(before, null));
    default:
      return changeRow(change.old === null ? 'added' : 'changed', property, sides(before, after),
        before?.origin && remark(`was inherited from ${before.origin}`),
        Boolean(before && before.marks & MARK.default) && remark('was the default'));
  }
}

/** @param {Staged} change that would replace more than the page has shown */
function showUnseen({ path, kind }) {
  return [
    'Someone has changed this key', kind === 'delete' && ', or one below it,',
    ' since you read it. ',
    h('a', { href: viewUrl('timeline', [['path', path]]) }, 'The timeline'), ' shows how.',
  ];
}

/** @param {Staged} change that adds a key which is there by now */
function showTwin(change) {
  const { path, key_type: value, since } = change;
  const useTheirs = () => {
    staging.remove([change]);
    if (!value) return;
    const after = { attributes: 0, marks: 0, value, text: null };
    staging.stage({
      kind: 'set', path, property: 'KeyType', words: [value], old: null, since, after,
    });
  };
  return notice('warn',
    h('p', {}, h('strong', {}, 'Added meanwhile. '), 'Someone else has made this key.'),
    h('div', 'tools', button('Use their key', useTheirs)));
}

/**
 * The commit will say so if a key has gone.
 * @param {string} path
 */
async function loadIfThere(path) {
  try {
    return await loadKey(path);
  } catch (error) {
    asFailure(error);
    return null;
  }
}

/** @returns {import('../main.js').View} */
export function reviewView() {
  const diff = h('div');
  const verdict = h('div');
  const submit = h('button', 'button primary');
  /** @type {HTMLInputElement} */
  const input = h('input', {
    value: message, maxlength: 1000, placeholder: 'Why are you making this change?',
    autocomplete: 'off', oninput: () => (message = input.value),
  });
  const form = h('form', { class: 'card commit', onsubmit: commit },
    field('Message', input), h('div', 'tools', button('Discard all', discardAll), submit));

  /**
   * The keys as they are now, by folded path.
   * @type {Map<string, ?import('../settings.js').Key>}
   */
  let keys = new Map();
  /** @type {?{failure: import('../api.js').Failure, change?: Staged}} */
  let refused = null;
  let busy = false;

  /**
   * mbweb decides this under the lock. Here it is only foreseen.
   * @param {Staged} change
   */
  function isInConflict(change) {
    const key = keys.get(fold(change.path));
    if (refused?.change === change && refused.failure.code === 'CONFLICT') return true;
    return Boolean(key && change.property && change.old !== undefined &&
      JSON.stringify(change.old) !== JSON.stringify(basisOf(key, change.property).old));
  }

  /** @param {Staged} change */
  function showConflict(change) {
    const { path, property } = change;
    const key = keys.get(fold(path));
    const present = key && property ? key.settings.get(property) : null;
    const own = present?.source === 'own' ? present.record : null;
    const insist = () => {
      const [latest, staged] = [keys.get(fold(path)), staging.find(path, property)];
      if (!latest || !staged) return;
      refused = null;
      if (staged.kind === 'unset' && !own) staging.discard(path, property);
      else staging.stage({ ...staged, ...basisOf(latest, property ?? '') });
    };
    return notice('warn',
      h('p', {}, h('strong', {}, 'Changed meanwhile. '),
        change.old === undefined ? showUnseen(change)
          : own ? ['It is now ', showValue(own)] : 'It is no longer set here.'),
      h('div', 'tools',
        button('Keep theirs', () => staging.discard(path, property)),
        key && button('Use mine', insist)));
  }

  /** @param {Staged} change */
  function showChange(change) {
    const { path, property } = change;
    const fault = refused?.change === change && refused.failure.message;
    const isTwin = fault && change.kind === 'add' && refused?.failure.code === 'ALREADY_EXISTS';
    return h('div', 'staged-change',
      describe(change),
      iconButton('close', `Discard the change to ${property ?? path}`,
        () => staging.discard(path, property)),
      isTwin ? showTwin(change)
        : isInConflict(change) ? showConflict(change)
          : fault && notice('bad', h('p', 'said', sentence(fault))));
  }

  function showVerdict() {
    if (!refused || (refused.change && !staging.changes.includes(refused.change))) return null;
    const { failure, change } = refused;
    return notice('bad',
      h('p', {}, h('strong', {}, VERDICTS[failure.code] ?? 'Nothing was committed.')),
      !change && h('p', 'said', sentence(failure.message)));
  }

  function draw() {
    const { changes } = staging;
    const lines = changes.map((change) => ({ path: change.path, row: showChange(change) }));
    update(diff, changes.length ? h('div', 'card diff', groupedByKey(lines))
      : blank('edit', 'No changes', 'What you edit is gathered here, to be committed together.'));
    update(verdict, changes.length > 0 && showVerdict());
    update(submit, busy ? 'Committing…' : `Commit ${count(changes.length, 'change')}`);
    form.hidden = changes.length === 0;
  }

  function discardAll() {
    openDialog({
      title: `Discard ${count(staging.changes.length, 'change')}?`, action: 'Discard',
      lead: 'Nothing in the metabase changes.', onSubmit: () => staging.remove(staging.changes),
    });
  }

  /** @param {Event} event */
  async function commit(event) {
    const { changes } = staging;
    event.preventDefault();
    if (busy) return;
    [busy, refused] = [true, null];
    draw();
    try {
      await call('commit', { changes: forServer(changes), message });
      const [{ path, kind }] = changes;
      message = '';
      if (form.isConnected) location.hash = keyUrl(kind === 'delete' ? parentOf(path) : path);
      staging.remove(changes);
      toast(`Committed ${count(changes.length, 'change')}.`);
    } catch (error) {
      const failure = asFailure(error);
      refused = { failure, change: changes[failure.index ?? -1] };
    }
    busy = false;
    draw();
  }

  async function load() {
    const paths = [...new Set(staging.changes.map((change) => change.path))];
    const present = await Promise.all(paths.map(loadIfThere));
    keys = new Map(paths.map((path, index) => [fold(path), present[index]]));
    draw();
  }

  const element = h('div', 'view',
    heading('Review changes', 'They are committed together, or not at all.'), diff, verdict, form);
  return { title: 'Review changes', element, load };
}
