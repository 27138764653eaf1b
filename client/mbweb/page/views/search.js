// The keys whose paths, names or values contain a text. They are shown as they are found.

import { asFailure, call, readRecord } from '../api.js';
import { h, update } from '../dom.js';
import { count, excerpt, showReference, showValue } from '../format.js';
import { keyUrl } from '../paths.js';
import { roots } from '../session.js';
import { blank, button, failureNotice, heading, keyLink } from '../widgets.js';

const SCREENFUL = 50;
const MOST_MATCHES = 8; // that the daemon gives of one key

/** @typedef {import('../api.js').Replies['search'][0][0]} Hit */

/**
 * The pages of hits in all that the user may read. Some are empty.
 * @param {string} text
 */
async function* pagesOf(text) {
  const all = roots();
  for (const path of all) {
    /** @type {?string} */
    let after = null;
    do {
      /** @type {import('../api.js').Replies['search']} */
      const [hits, next] = await call('search', { path, text, after }).catch((error) => {
        if (asFailure(error).code !== 'PATH_NOT_FOUND') throw error;
        return [[], null]; // a rule may name a key that does not exist
      });
      after = next;
      yield { hits, after, isLast: !after && path === all.at(-1) };
    } while (after);
  }
}

/** @param {Hit} hit @param {string} wanted */
function showHit([path, records], wanted) {
  return h('div', 'hit', keyLink(path, excerpt(path, wanted)),
    records.map(readRecord).map((record) => h('div', 'match',
      h('span', 'name', excerpt(record.name, wanted)),
      h('div', {}, showValue(record, { wanted }), showReference(record)))),
    records.length === MOST_MATCHES && h('p', 'more aside', `These are its first ${MOST_MATCHES}. `,
      h('a', { href: keyUrl(path, [['filter', wanted]]) }, 'Show all that match at this key')));
}

/** @param {KeyboardEvent} event */
function moveAmongHits(event) {
  const hit = /** @type {Element} */ (event.target).closest('.hit');
  const next = { ArrowDown: hit?.nextElementSibling, ArrowUp: hit?.previousElementSibling };
  if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
  event.preventDefault();
  next[event.key]?.querySelector('a')?.focus();
}

/**
 * @param {import('../paths.js').Route} route
 * @param {import('../main.js').Memory} memory
 * @returns {import('../main.js').View}
 */
export function searchView(route, memory) {
  const text = route.query.get('q')?.trim() ?? '';
  const summary = h('span', { role: 'status' });
  const list = h('div', { class: 'card hits', onkeydown: moveAmongHits });
  const tail = h('div', 'tail');
  const newSearch = () => ({
    pages: pagesOf(text), hits: /** @type {Hit[]} */ ([]), reached: '', isDone: !text,
  });

  /** @type {?ReturnType<typeof newSearch>} */
  let shown = null;
  let wanted = memory.wanted ?? SCREENFUL;
  let isClosed = false;

  /**
   * Fetches a page unless there are enough.
   * @param {ReturnType<typeof newSearch>} search
   */
  async function step(search) {
    if (isClosed || search.isDone || search.hits.length >= wanted) return false;
    const { value } = await search.pages.next();
    search.hits.push(...value?.hits ?? []);
    search.reached = value?.after ?? '';
    search.isDone = value?.isLast ?? true;
    return true;
  }

  function draw() {
    if (!shown) return;
    const { hits, isDone, reached } = shown;
    const isPaused = hits.length >= wanted;
    const found = count(hits.length, 'key');
    update(summary, !text ? 'Paths, property names and values, in any case.'
      : isDone ? `${found} with “${text}”`
        : isPaused ? `The first ${found} with “${text}”` : `${found} so far; now at ${reached}`);
    update(list, hits.map((hit) => showHit(hit, text)));
    update(tail,
      !isDone && isPaused && button('Show more', () => {
        wanted = memory.wanted = (shown?.hits.length ?? 0) + SCREENFUL;
        goOn();
      }),
      isDone && hits.length === 0 && blank('search', text ? 'Nothing found' : 'Type to search',
        'Secrets and binary values are not searched.'));
  }

  async function goOn() {
    const search = shown;
    try {
      while (search && search === shown && await step(search)) draw();
    } catch (error) {
      update(tail, failureNotice(asFailure(error)));
    }
  }

  /** The first search shows as it goes. A later one takes its place only when it has caught up. */
  async function load() {
    const search = newSearch();
    while (await step(search) && (shown || memory.scrollTop));
    shown = search;
    draw();
    goOn();
  }

  const element = h('div', 'view', heading('Search', summary), list, tail);
  return { title: `Search for ${text}`, element, load, close: () => (isClosed = true) };
}
