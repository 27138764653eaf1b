// The tree beside the views. A key's children are fetched when it is opened, a page at a time.

import { asFailure, call } from './api.js';
import { byId, classes, h, update } from './dom.js';
import { edits } from './edits.js';
import { icon } from './icons.js';
import { childOf, fold, isWithin, keyUrl, lastName, lineageOf, parentOf, same } from './paths.js';
import { may, roots } from './session.js';

/**
 * @typedef {import('./api.js').Replies['children']} Listing
 * @typedef {{path: string, label: string, level: number, isParent: boolean, isMore?: boolean}} Row
 *   With `isMore`, the row stands for the children of `path` that have not been fetched.
 */

const element = byId('tree');

/**
 * The open keys, by folded path.
 * @type {Map<string, Listing & {path: string}>}
 */
const opened = new Map();

let selected = '';

/** The row that the Tab key lands on. */
let current = '';

/** @type {Row[]} */
let rows = [];

/** @param {Row} row */
const idOf = (row) => `${row.isMore ? 'more' : 'tree'} ${fold(row.path)}`;

/**
 * Fetches pages until there are `least` children, going on from those that are `known`.
 * @param {string} path
 * @param {number} least
 * @param {Listing['children']} [known]
 */
async function list(path, least, known = []) {
  const listing = { path, children: known, more: true };
  try {
    do {
      const page = await call('children', { path, after: listing.children.at(-1)?.name });
      listing.children = [...listing.children, ...page.children];
      listing.more = page.more;
    } while (listing.more && listing.children.length < least);
  } catch (error) {
    if (asFailure(error).isOutage) return opened.get(fold(path));
    listing.more = false; // the key has gone, or is yet to be added
  }
  return listing;
}

/**
 * The children that no page has brought: new keys, and the way to the selected one.
 * @param {Listing & {path: string}} listing
 */
function unlisted({ path, children, more }) {
  const onTheWay = lineageOf(selected).filter((step) =>
    more && step !== '/' && same(parentOf(step), path) && !edits.isAdded(step));
  return [...onTheWay, ...edits.addedBelow(path)].map(lastName)
    .filter((name) => !children.some((child) => same(child.name, name)))
    .map((name) => ({ name, is_parent: Boolean(opened.get(fold(childOf(path, name)))
      ?.children.length) }));
}

/** @param {Row} row @returns {Row[]} the row, and those below it */
function rowsFrom(row) {
  const listing = opened.get(fold(row.path));
  if (!listing) {
    return [{ ...row, isParent: row.isParent || edits.addedBelow(row.path).length > 0 }];
  }
  const level = row.level + 1;
  const rowsOf = (/** @type {Listing['children']} */ children) => children.flatMap((child) =>
    rowsFrom({
      path: childOf(row.path, child.name), label: child.name, level, isParent: child.is_parent,
    }));
  const more = { path: row.path, label: 'Show more', level, isParent: false, isMore: true };
  const below = [...rowsOf(listing.children), ...(listing.more ? [more] : []),
    ...rowsOf(unlisted(listing))];
  return [{ ...row, isParent: below.length > 0 }, ...below];
}

/** @param {Row} row */
function showRow(row) {
  const { path, isMore } = row;
  const onToggle = (/** @type {Event} */ event) => {
    event.preventDefault();
    toggle(path);
  };
  const onMore = (/** @type {Event} */ event) => {
    event.preventDefault();
    showMore(path);
  };
  const isEdited = !isMore && edits.all.some((edit) => same(edit.path, path));
  const item = h('a', {
    role: 'treeitem', href: keyUrl(path), 'data-focus': idOf(row), title: !isMore && path,
    class: classes(isMore && 'more', edits.isDeleted(path) && 'deleted'),
    tabindex: idOf(row) === current ? 0 : -1,
    'aria-level': row.level,
    'aria-selected': String(!isMore && same(path, selected)),
    'aria-expanded': row.isParent && String(opened.has(fold(path))),
    onclick: isMore && onMore,
  },
  h('span', { class: 'twisty', onclick: row.isParent && onToggle },
    row.isParent && icon('chevron')),
  h('span', 'label', row.label),
  isEdited && h('span', { class: 'edited', role: 'img', 'aria-label': 'has edits' }));
  item.style.setProperty('--level', String(row.level - 1));
  return item;
}

export function drawTree() {
  rows = roots().flatMap((path) => rowsFrom({ path, label: path, level: 1, isParent: true }));
  if (rows.length && !rows.some((row) => idOf(row) === current)) current = idOf(rows[0]);
  update(element, rows.map(showRow));
}

/** @param {string} path */
async function open(path) {
  const listing = opened.get(fold(path)) ?? await list(path, 1);
  if (listing) opened.set(fold(path), listing);
}

/** @param {string} path */
async function toggle(path) {
  if (!opened.has(fold(path))) await open(path);
  else for (const each of opened.keys()) if (isWithin(each, path)) opened.delete(each);
  drawTree();
}

/** @param {string} path */
async function showMore(path) {
  const known = opened.get(fold(path))?.children ?? [];
  const listing = await list(path, 1, known);
  if (listing && opened.has(fold(path))) opened.set(fold(path), listing);
  const hadFocus = element.contains(document.activeElement);
  drawTree();
  const first = listing?.children[known.length];
  if (first && hadFocus) focusRow(rows.find((row) => same(row.path, childOf(path, first.name))));
}

/** Reads again all that is open. */
export async function refreshTree() {
  await Promise.all([...opened].map(async ([id, old]) => {
    const listing = await list(old.path, old.children.length);
    if (listing && opened.get(id) === old) opened.set(id, listing);
  }));
  drawTree();
}

/**
 * Marks a key, and opens it with all above it. "" marks none.
 * @param {string} path
 */
export async function selectInTree(path) {
  selected = path;
  for (const [id, listing] of opened) {
    const isLeaf = listing.children.length + edits.addedBelow(listing.path).length === 0;
    if (isLeaf) opened.delete(id); // or each one that was ever visited would be read again
  }
  const wanted = path ? lineageOf(path) : opened.size ? [] : roots();
  await Promise.all(wanted.filter((step) => may('read', step)).map(open));
  if (path) current = `tree ${fold(selected)}`;
  drawTree();
  element.querySelector('[aria-selected=true]')?.scrollIntoView({ block: 'nearest' });
}

/** @param {Row | undefined} row */
function focusRow(row) {
  if (!row) return;
  current = idOf(row);
  drawTree();
  /** @type {HTMLElement} */ (element.children[rows.findIndex((one) => idOf(one) === current)])
    ?.focus();
}

element.addEventListener('keydown', (event) => {
  const index = [...element.children].indexOf(/** @type {Element} */ (event.target));
  const row = rows[index];
  if (!row || event.altKey || event.ctrlKey || event.metaKey) return;
  const isOpen = row.isParent && opened.has(fold(row.path));
  const parent = () => rows.slice(0, index).reverse().find((above) => above.level < row.level);
  /** @type {Record<string, () => unknown>} */
  const actions = {
    ArrowDown: () => focusRow(rows[index + 1]),
    ArrowUp: () => focusRow(rows[index - 1]),
    ArrowRight: () => (isOpen ? focusRow(rows[index + 1]) : row.isParent && toggle(row.path)),
    ArrowLeft: () => (isOpen ? toggle(row.path) : focusRow(parent())),
    Home: () => focusRow(rows[0]),
    End: () => focusRow(rows.at(-1)),
  };
  if (!actions[event.key]) return;
  event.preventDefault();
  actions[event.key]();
});
