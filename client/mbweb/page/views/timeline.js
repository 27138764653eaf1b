// Who changed what, newest first, and undo. Newer changes wait until they are asked for, since a
// list that moved by itself would put another change's Undo under the pointer.

import { asFailure, call } from '../api.js';
import { showChanges } from '../changes.js';
import { h, update } from '../dom.js';
import { clock, count, day, sentence } from '../format.js';
import { keyUrl, viewUrl } from '../paths.js';
import { may, rootOf } from '../session.js';
import { confirmUndo } from '../undo.js';
import { blank, button, byline, failureNotice, field, heading, keyPicker } from '../widgets.js';
import { showTrialStep } from './trials.js';

/** @typedef {import('../api.js').Transaction} Transaction */

const PAGE = 25;
const FEW_CHANGES = 12;
const MOST_CHANGES = 1000;

const FILTERS = [
  ['property', 'Property', 'text'], ['user', 'User', 'text'], ['from', 'From', 'date'],
  ['until', 'Until', 'date'], ['inherited', 'With what it inherits', 'checkbox'],
];

/**
 * The daemon's time for the start of a day here, or of the day after it.
 * @param {string} date
 * @param {number} later in days
 */
function startOf(date, later) {
  const start = new Date(`${date}T00:00`);
  return Math.max(0, start.setDate(start.getDate() + later)) * 1000;
}

/** @param {URLSearchParams} query */
function filtersOf(query) {
  const [property, user, from, until, inherited] = FILTERS.map(([name]) => query.get(name));
  return {
    property, user, inherited: Boolean(inherited), sincetime: from && startOf(from, 0),
    until: until && `time:${Math.max(0, startOf(until, 1) - 1)}`,
  };
}

/** @param {string} path @param {URLSearchParams} query */
function filterForm(path, query) {
  const inputs = FILTERS.map(([name, , type]) => h('input', {
    type, name, 'data-focus': name, autocomplete: 'off', spellcheck: 'false',
    ...type === 'checkbox' ? { checked: query.has(name) } : { value: query.get(name) },
  }));
  const onPick = (/** @type {string} */ picked) => {
    const given = inputs.filter((input) => input.checked || input.type !== 'checkbox')
      .map(({ name, value }) => [name, value.trim()]).filter(([, value]) => value);
    location.hash = viewUrl('timeline', [['path', picked], ...given]);
  };
  return keyPicker({ label: 'At or below', action: 'Show', value: path }, onPick,
    FILTERS.map(([, label, type], index) => (type === 'checkbox'
      ? h('label', 'check', inputs[index], label) : field(label, inputs[index]))));
}

/**
 * The log of a mistyped path is empty too. Null if the key is there.
 * @param {string} path
 */
async function blankIfMissing(path) {
  try {
    await call('children', { path });
    return null;
  } catch (error) {
    if (asFailure(error).code !== 'PATH_NOT_FOUND') throw error;
    return blank('search', 'No such key', h('span', 'said', sentence(asFailure(error).message)));
  }
}

/** @param {Transaction} entry */
function titleOf({ message, route, total, trial }) {
  if (message) return message;
  if (trial?.step === 'confirms') return 'A trial was confirmed';
  if (trial?.step === 'keeps') return 'A value on trial was written again, and stays';
  return route === 'schema' ? 'The schema changed' : count(total, 'change');
}

/**
 * Links to a key as it was on either side of a change.
 * @param {Transaction} entry
 * @param {string} path
 */
function showPast({ number, changes }, path) {
  const link = (/** @type {string} */ label, /** @type {string} */ unless, at = number) =>
    !changes.some((change) => change.path === path && change.kind === unless) &&
    h('a', { href: keyUrl(path, [['at', String(at)]]), 'data-focus': `${label} ${at} ${path}` },
      label);
  return may('read', path) &&
    h('span', 'past', link('before', 'add', number - 1), link('after', 'delete'));
}

/**
 * @param {import('../paths.js').Route} route
 * @param {import('../main.js').Memory} memory
 * @returns {import('../main.js').View}
 */
export function timelineView(route, memory) {
  const path = route.path ?? rootOf('/');
  const filters = filtersOf(route.query);
  const news = h('div', 'news');
  const list = h('div', 'timeline');
  const tail = h('div', 'tail');

  /**
   * `whole` has those that have been fetched with all their changes.
   * @type {{entries: Transaction[], hasOlder: boolean, whole: Map<number, Transaction>}}
   */
  const shown = memory.shown ??= { entries: [], hasOlder: false, whole: new Map() };
  const { whole } = shown;
  /** @type {Transaction[]} */
  let latest = [];
  /** @type {?HTMLElement} */
  let nothing = null;

  const fetchLog = (before = Number.MAX_SAFE_INTEGER, most = PAGE, show = FEW_CHANGES) =>
    call('log', { path, before, count: most, show, ...filters });

  /** @param {() => Promise<void>} action */
  const attempt = (action) => () =>
    action().then(draw, (error) => update(tail, failureNotice(asFailure(error))));

  const loadOlder = attempt(async () => {
    const before = shown.entries.at(-1)?.number;
    const page = await fetchLog(before);
    if (before === shown.entries.at(-1)?.number) shown.entries = [...shown.entries, ...page];
    shown.hasOlder = page.length === PAGE;
  });

  /** @param {number} number */
  const loadWhole = (number) => attempt(async () => {
    const [entry] = await fetchLog(number + 1, 1, MOST_CHANGES);
    if (entry?.number === number) whole.set(number, entry);
  });

  /** What was fetched before is kept, if the newest page reaches back to it. */
  function takeLatest() {
    const overlap = shown.entries.findIndex((entry) => entry.number === latest.at(-1)?.number);
    if (overlap < 0) shown.hasOlder = latest.length === PAGE;
    shown.entries = overlap < 0 ? latest : [...latest, ...shown.entries.slice(overlap + 1)];
  }

  const showNewer = attempt(async () => {
    latest = await fetchLog();
    takeLatest();
    element.scrollIntoView();
  });

  /** @param {Transaction} entry */
  function showRest({ number, total, changes }) {
    if (total <= changes.length) return null;
    return h('p', 'rest', whole.has(number) ? `and ${total - changes.length} more`
      : button(`Show all ${total.toLocaleString('en')}`, loadWhole(number), { style: 'quiet' }));
  }

  /** @param {Transaction} entry */
  function showEntry(entry) {
    const { number, route: way, draft, proposer } = entry;
    const mayUndo = way !== 'schema' && entry.changes.some((change) => may('write', change.path));
    return h('article', { class: 'entry', 'data-number': number },
      h('time', {}, clock(entry.time)),
      h('div', 'card',
        h('header', {},
          h('div', {},
            h('h3', 'said', titleOf(entry)),
            byline(entry, draft && h('span', 'said', `· draft ${draft}, proposed by ${proposer}`),
              h('span', {}, `· change ${number}`), entry.trial && showTrialStep(entry.trial))),
          mayUndo && button('Undo', () => confirmUndo(entry, showNewer),
            { icon: 'undo', focus: `undo ${number}` })),
        h('div', 'diff', showChanges(entry.changes, { beside: (key) => showPast(entry, key) }),
          showRest(entry))));
  }

  function draw() {
    const { entries, hasOlder } = shown;
    const newer = latest.filter(({ number }) => number > (entries[0]?.number ?? 0)).length;
    update(news, newer > 0 && button(
      newer < PAGE ? `Show ${count(newer, 'newer change')}` : 'Show the newer changes', showNewer,
      { style: 'primary', icon: 'up', focus: 'newer' }));
    update(list, entries.map((entry, index) => [
      (index === 0 || day(entry.time) !== day(entries[index - 1].time)) &&
        h('h2', {}, day(entry.time)),
      showEntry(whole.get(entry.number) ?? entry),
    ]));
    update(tail, hasOlder && button('Show older', loadOlder), entries.length === 0 && nothing);
  }

  async function load() {
    latest = await fetchLog();
    if (shown.entries.length === 0) takeLatest();
    if (shown.entries.length === 0) {
      nothing = await blankIfMissing(path) ?? blank('clock', 'No changes',
        Object.values(filters).some(Boolean) ? 'None in the log matches these filters.'
          : 'The log has none at or below this key.');
    }
    draw();
  }

  const element = h('div', 'view', heading('Timeline', 'Who changed what, by any route.'),
    filterForm(path, route.query), news, list, tail);
  return { title: 'Timeline', path: route.path ?? undefined, element, load };
}
