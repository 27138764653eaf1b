// The frame around the views: it shows the one that the URL names, and keeps it up to date.

import { asFailure, takeToken } from './api.js';
import { byId, h, update } from './dom.js';
import { edits } from './edits.js';
import { count, sentence } from './format.js';
import { attention, watchHosts } from './hosts.js';
import { icon } from './icons.js';
import { keyUrl, parseRoute, viewUrl } from './paths.js';
import { follow, roots, session } from './session.js';
import { drawTree, refreshTree, selectInTree } from './tree.js';
import { compareView } from './views/compare.js';
import { consumersView } from './views/consumers.js';
import { draftsView } from './views/drafts.js';
import { keyView } from './views/key.js';
import { reviewView, verdictOn } from './views/review.js';
import { isUnderWay, summaryOf } from './views/rollouts.js';
import { searchView } from './views/search.js';
import { statusView } from './views/status.js';
import { timelineView } from './views/timeline.js';
import { trialRows } from './views/trials.js';
import { versionsView } from './views/versions.js';
import { badge, blank } from './widgets.js';

/**
 * @typedef {object} View
 * @property {string} title
 * @property {HTMLElement} element
 * @property {() => Promise<void>} load fills the element: at first, and after each change to the
 *   tree or the edits. Calls never overlap
 * @property {string} [path] the key to mark in the tree
 * @property {boolean} [ticks] whether to load it each second too
 * @property {() => void} [redraw] for what `session` or the hosts say, also through an outage
 * @property {HTMLElement} [start] takes the focus when the view opens
 * @property {() => void} [close]
 *
 * @typedef {Record<string, any>} Memory what a view keeps for when the user comes back to it
 */

/** @type {Map<string, (route: import('./paths.js').Route, memory: Memory) => View>} */
const VIEWS = new Map(Object.entries({
  keys: keyView, compare: compareView, timeline: timelineView, versions: versionsView,
  status: statusView, search: searchView, review: reviewView, drafts: draftsView,
  consumers: consumersView,
}));

/** @type {[string, string, import('./icons.js').IconName][]} */
const TABS = [
  ['keys', 'Keys', 'tree'], ['compare', 'Compare', 'columns'], ['drafts', 'Drafts', 'draft'],
  ['timeline', 'Timeline', 'clock'], ['versions', 'Versions', 'layers'],
  ['consumers', 'Consumers', 'program'], ['status', 'Status', 'pulse'],
];

const TYPING_MS = 120;
const MOST_MEMORIES = 50;

const main = byId('main');
const search = /** @type {HTMLInputElement} */ (byId('search'));

/** @type {?{view: View, reload: () => void, memory: Memory}} */
let shown = null;

/**
 * By the id that each step of the browser's history is given.
 * @type {Map<number, Memory>}
 */
const memories = new Map();

let lastKey = '';

/**
 * Runs a task one call at a time. Calls that come meanwhile are folded into one more.
 * @param {() => Promise<void>} task
 */
function serialized(task) {
  let running = false, wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    try {
      while (wanted) {
        wanted = false;
        await task();
      }
    } finally {
      running = false;
    }
  };
}

/** @param {import('./api.js').Failure} failure */
function showFailure(failure) {
  const said = h('span', 'said', sentence(failure.message));
  if (failure.code === 'ACCESS_DENIED') return blank('lock', 'Not yours to see', said);
  if (failure.code === 'PATH_NOT_FOUND') return blank('search', 'No such key', said);
  return blank('alert', 'This cannot be shown', said);
}

/**
 * Through an outage, a view that has been loaded stays as it is.
 * @param {View} view
 */
async function load(view) {
  /** @type {HTMLElement} */
  let content = view.element;
  try {
    await view.load();
  } catch (error) {
    if (asFailure(error).isOutage && view.element.isConnected) return;
    content = showFailure(asFailure(error));
  }
  if (shown?.view !== view) return;
  main.removeAttribute('aria-busy');
  if (main.firstChild === content) return;
  const focused = /** @type {?HTMLElement} */ (main.querySelector(':focus'));
  const isFocusLost = main.querySelector('.view') && document.activeElement === document.body;
  main.replaceChildren(content);
  main.scrollTop = shown.memory.scrollTop ?? 0;
  view.start?.focus({ preventScroll: true });
  if (!(focused || isFocusLost) || view.start?.matches(':focus')) return;
  const heir = main.querySelector(`[data-focus="${CSS.escape(focused?.dataset.focus ?? '')}"]`);
  (heir instanceof HTMLElement ? heir : main).focus({ preventScroll: true });
}

function recall() {
  if (!history.state) history.replaceState(Math.random(), '');
  const memory = memories.get(history.state) ?? {};
  memories.set(history.state, memory);
  if (memories.size > MOST_MEMORIES) memories.delete([...memories.keys()][0]);
  return memory;
}

function navigate() {
  takeToken();
  if (session.number < 0) return; // the first tick comes back here
  const route = parseRoute(location.hash);
  if (shown?.view.element.isConnected) shown.memory.scrollTop = main.scrollTop;
  const memory = recall();
  const view = (VIEWS.get(route.view) ?? keyView)(route, memory);
  shown?.view.close?.();
  shown = { view, memory, reload: serialized(() => load(view)) };
  main.setAttribute('aria-busy', 'true');
  shown.reload();
  if (route.view === 'keys') lastKey = view.path ?? '';
  if (document.activeElement !== search) search.value = route.query.get('q') ?? '';
  session.focus = view.path ?? session.focus;
  document.title = `${view.title} · metabase`;
  selectInTree(view.path ?? '');
  setDrawer(false);
  drawFrame();
}

function showOutage() {
  switch (session.outage?.code) {
    case undefined:
      return null;
    case 'NO_TOKEN':
      return 'The token is missing or out of date. Open the URL that mbweb printed.';
    case 'NO_SERVER':
      return 'mbweb does not answer. What you see may be out of date.';
    default:
      return `Waiting for the daemon: ${session.outage?.message}`;
  }
}

function showPending() {
  const { all, unkept, isSending, refusal } = edits;
  const some = h('strong', {}, count(all.length, 'edit'));
  return [
    isSending ? h('span', {}, edits.details.way === 'draft' ? 'Saving ' : 'Committing ', some, '…')
      : refusal ? h('span', 'refused said', h('strong', {}, verdictOn(refusal)), ' ',
        sentence(refusal.message))
        : all.length > 0 && h('span', {}, some, ' not yet committed'),
    unkept.length > 0 && h('span', 'refused', `A reload has lost ${count(unkept.length, 'edit')}`),
    h('a', {
      class: 'button primary', href: viewUrl('review'), 'aria-keyshortcuts': 'r',
      'data-focus': 'review',
    }, 'Review', h('kbd', { 'aria-hidden': 'true' }, 'r')),
  ];
}

function drawFrame() {
  const { view } = parseRoute(location.hash);
  const alarms = attention().length;
  const outage = showOutage();
  update(byId('tabs'), TABS.map(([name, label, symbol]) => h('a', {
    href: name === 'keys' ? keyUrl(lastKey || (roots()[0] ?? '/')) : viewUrl(name),
    'aria-current': name === view && 'page', 'data-focus': `tab ${name}`,
  }, icon(symbol), h('span', 'label', label), name === 'status' && alarms > 0 &&
    h('span', { class: 'alarm', title: 'Needs attention' }, alarms))));
  update(byId('identity'),
    session.readOnly && badge('read-only'),
    h('span', outage ? 'link' : 'link live', outage ? 'Offline' : 'Live'),
    h('span', { class: 'user', title: 'The console acts as this user' }, session.rights.user));
  update(byId('banner'), outage && [icon('alert'), h('span', {}, outage)]);
  update(byId('pending'),
    edits.all.length + edits.unkept.length > 0 && view !== 'review' && showPending());
  update(byId('ongoing'),
    view !== 'status' && view !== 'drafts' && session.status?.rollouts.filter(isUnderWay)
      .map((rollout) => h('div', {}, 'Rollout of ', summaryOf(rollout))),
    view !== 'status' && trialRows());
  shown?.view.redraw?.();
  if (!shown && session.outage?.code === 'NO_TOKEN') {
    update(main, blank('lock', 'This console needs its token',
      'mbweb printed a URL when it started. Open that once, and then come back to this one.'));
  }
}

/**
 * In a narrow window the tree is a drawer.
 * @param {boolean} open
 */
function setDrawer(open) {
  byId('drawer').setAttribute('aria-expanded', String(open));
  document.body.classList.toggle('drawer-open', open);
  if (open) /** @type {?HTMLElement} */ (byId('tree').querySelector('[tabindex="0"]'))?.focus();
}

/** @param {?string} theme null follows the system */
function setTheme(theme) {
  document.documentElement.style.colorScheme = theme ?? '';
  if (theme) localStorage.setItem('theme', theme);
  else localStorage.removeItem('theme');
}

function switchTheme() {
  const other = matchMedia('(prefers-color-scheme: dark)').matches ? 'light' : 'dark';
  setTheme(localStorage.getItem('theme') === other ? null : other);
}

/** All that is typed in one go is one step in the browser's history. */
function startSearch() {
  const url = viewUrl('search', [['q', search.value]]);
  if (parseRoute(location.hash).view === 'search') location.replace(url);
  else if (search.value.trim()) location.hash = url;
}

function listenToControls() {
  let timer = 0;
  search.addEventListener('input', () => {
    clearTimeout(timer);
    timer = setTimeout(startSearch, TYPING_MS);
  });
  search.addEventListener('keydown', (event) => {
    if (event.key === 'Enter') startSearch();
    if (event.key !== 'ArrowDown') return;
    event.preventDefault();
    /** @type {?HTMLElement} */ (main.querySelector('.hit a'))?.focus();
  });
  document.addEventListener('keydown', (event) => {
    const isTyping = document.querySelector('dialog, :is(input, textarea, select):focus');
    if (event.key === 'Escape') setDrawer(false);
    const isBare = !event.ctrlKey && !event.metaKey && !event.altKey && !event.repeat;
    if (event.key === 'r' && isBare && !isTyping) byId('pending').querySelector('a')?.click();
    if (event.key !== '/' || isTyping) return;
    event.preventDefault();
    search.focus();
    search.select();
  });
  byId('skip').addEventListener('click', () => main.focus());
  byId('theme').addEventListener('click', switchTheme);
  byId('drawer').addEventListener('click', () =>
    setDrawer(!document.body.classList.contains('drawer-open')));
  main.addEventListener('pointerdown', () => setDrawer(false));
}

const reloadTree = serialized(refreshTree);

setTheme(localStorage.getItem('theme'));
byId('theme').append(icon('theme'));
byId('drawer').append(icon('menu'));
byId('finder').prepend(icon('search'));
listenToControls();
takeToken();
addEventListener('hashchange', navigate);
edits.listen(() => {
  shown?.reload();
  drawTree();
  drawFrame();
});
follow((changed) => {
  if (!shown) navigate();
  else if (changed || (shown.view.ticks && !session.outage)) shown.reload();
  if (changed) reloadTree();
  if (!session.outage) watchHosts(drawFrame);
  drawFrame();
});
