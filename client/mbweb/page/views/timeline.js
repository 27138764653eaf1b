// Who changed what, newest first, and undo.

import { asFailure, call } from '../api.js';
import { showChanges, showOutcome } from '../changes.js';
import { openDialog } from '../dialogs.js';
import { h, update } from '../dom.js';
import { clock, count, day, sentence } from '../format.js';
import { viewUrl } from '../paths.js';
import { rootOf, session } from '../session.js';
import {
  badge, blank, button, failureNotice, heading, keyPicker, notice, toast,
} from '../widgets.js';

/** @typedef {import('../api.js').Transaction} Transaction */

const PAGE = 25; // as api.c asks for them

/** @type {Record<string, string>} */
const ROUTES = {
  edit: 'hand edit', adopt: 'adopted file', import: 'import', restore: 'restore',
  rollback: 'rollback', schema: 'schema', start: 'start-up',
};

/**
 * Shows what an undo would do, and does it if the user agrees.
 * @param {number} number
 */
async function confirmUndo(number) {
  const title = `Undo change ${number}`;
  const onSubmit = async () => {
    await call('undo', { number });
    toast(`Change ${number} is undone.`);
  };
  try {
    const outcome = await call('check-undo', { number });
    if (outcome.total === 0) {
      openDialog({ title }, notice('plain', 'All is already as it was before this change.'));
      return;
    }
    const lead = 'This is a new change, which can be undone in its turn.';
    openDialog({ title, lead, action: 'Undo', onSubmit }, showOutcome(outcome),
      outcome.problems.map((problem) => notice('warn', h('p', 'said', sentence(problem.message)))));
  } catch (error) {
    openDialog({ title, lead: 'It cannot be undone.' }, failureNotice(asFailure(error)));
  }
}

/** @param {import('../paths.js').Route} route @returns {import('../main.js').View} */
export function timelineView(route) {
  const path = route.path ?? rootOf('/');
  const list = h('div', 'timeline');
  const tail = h('div', 'tail');

  /** @type {Transaction[]} */
  let entries = [];
  let hasOlder = false;
  /**
   * Those that have been fetched with all their changes.
   * @type {Map<number, Transaction>}
   */
  const whole = new Map();

  /** @param {() => Promise<void>} action */
  const attempt = (action) => () =>
    action().then(draw, (error) => update(tail, failureNotice(asFailure(error))));

  const loadOlder = attempt(async () => {
    const before = entries.at(-1)?.number;
    const page = await call('log', { path, before });
    if (before === entries.at(-1)?.number) entries = [...entries, ...page];
    hasOlder = page.length === PAGE;
  });

  /** @param {number} number */
  const loadWhole = (number) => attempt(async () => {
    const [entry] = await call('transaction', { path, before: number + 1 });
    if (entry?.number === number) whole.set(number, entry);
  });

  /** @param {Transaction} entry */
  function showRest({ number, total, changes }) {
    if (total <= changes.length) return null;
    return h('p', 'rest', whole.has(number) ? `and ${total - changes.length} more`
      : button(`Show all ${total.toLocaleString('en')}`, loadWhole(number), { style: 'quiet' }));
  }

  /** @param {Transaction} entry */
  function showEntry(entry) {
    const { number, route: way, user, program, host } = entry;
    const mayUndo = Boolean(session.rights.administrator) && !session.readOnly && way !== 'schema';
    return h('article', { class: 'entry', 'data-number': number },
      h('time', {}, clock(entry.time)),
      h('div', 'card',
        h('header', {},
          h('div', {},
            h('h3', 'said', entry.message || (way === 'schema' ? 'The schema changed'
              : count(entry.total, 'change'))),
            h('p', 'byline',
              user && h('strong', {}, user),
              host && h('span', {}, 'on ', h('strong', {}, host)),
              program && way !== 'edit' && h('span', {}, `with ${program}`),
              way !== 'api' && badge(ROUTES[way] ?? way, 'accent'),
              h('span', {}, `· change ${number}`))),
          mayUndo && button('Undo', () => confirmUndo(number),
            { icon: 'undo', focus: `undo ${number}` })),
        h('div', 'diff', showChanges(entry.changes), showRest(entry))));
  }

  function draw() {
    update(list, entries.map((entry, index) => [
      (index === 0 || day(entry.time) !== day(entries[index - 1].time)) &&
        h('h2', {}, day(entry.time)),
      showEntry(whole.get(entry.number) ?? entry),
    ]));
    update(tail, hasOlder && button('Show older', loadOlder), entries.length === 0 &&
      blank('clock', 'No changes', 'The log has none at or below this key.'));
  }

  /** What was fetched before is kept, if the newest page reaches back to it. */
  async function load() {
    const page = await call('log', { path, before: Number.MAX_SAFE_INTEGER });
    const overlap = entries.findIndex((entry) => entry.number === page.at(-1)?.number);
    if (overlap < 0) hasOlder = page.length === PAGE;
    entries = overlap < 0 ? page : [...page, ...entries.slice(overlap + 1)];
    draw();
  }

  const picker = keyPicker({ label: 'At or below', action: 'Show', value: path }, (picked) => {
    location.hash = viewUrl('timeline', [['path', picked]]);
  });
  const lead = session.rights.administrator ? 'Who changed what, by any route.'
    : 'Who changed what, by any route. Only an administrator can undo a change.';
  const element = h('div', 'view', heading('Timeline', lead), h('div', 'toolbar', picker), list,
    tail);
  return { title: 'Timeline', path: route.path ?? undefined, element, load };
}
