// Shows changes as a diff: those of the log, of two versions or of an undo, or the staged ones.

import { readRecord } from './api.js';
import { h } from './dom.js';
import { count, excerpt, isHidden, isReference, moment, remark, showValue } from './format.js';
import { icon } from './icons.js';
import { keyLink } from './widgets.js';

/**
 * @typedef {import('./dom.js').Content} Content
 * @typedef {import('./format.js').Shown} Shown
 * @typedef {'added' | 'removed' | 'changed'} Effect
 * @typedef {{path: string, row: HTMLElement}} Line
 */

const SIGNS = { added: '+', removed: '−', changed: '~' };

/** @param {Effect} effect @param {Content} name @param {Content[]} content */
export function changeRow(effect, name, ...content) {
  return h('div', `change ${effect}`,
    h('span', { class: 'sign', role: 'img', 'aria-label': effect }, SIGNS[effect]),
    h('span', 'name', name),
    h('div', 'sides', ...content));
}

/**
 * The items that come and go, or null if only their order differs.
 * @param {string[]} before
 * @param {string[]} after
 */
function listDifference(before, after) {
  const [had, has] = [new Set(before), new Set(after)];
  const gone = before.filter((item) => !has.has(item));
  const come = after.filter((item) => !had.has(item));
  const kept = after.filter((item) => had.has(item));
  if (JSON.stringify(kept) !== JSON.stringify(before.filter((item) => has.has(item)))) return null;
  return h('div', 'item-changes',
    gone.map((item) => h('del', {}, h('span', 'value', excerpt(item)))),
    come.map((item) => h('ins', {}, h('span', 'value', excerpt(item)))),
    kept.length > 0 && remark(`${kept.length} more unchanged`));
}

/**
 * The items of a list, or the names of several flags.
 * @param {?Shown} side
 */
function partsOf(side) {
  if (!side || isHidden(side) || isReference(side)) return null;
  if (Array.isArray(side.value)) return side.value;
  return side.text?.includes(' | ') ? side.text.split(' | ') : null;
}

/**
 * Shows both whole if their short forms would look alike.
 * @param {?Shown} before
 * @param {?Shown} after
 * @returns {Content}
 */
export function sides(before, after) {
  const [had, has] = [partsOf(before), partsOf(after)];
  const difference = had && has && listDifference(had, has);
  if (difference) return difference;
  const whole = Boolean(before && after && showValue(before).isEqualNode(showValue(after)));
  return [
    before && h('del', {}, showValue(before, { whole })),
    before && after && icon('arrow'),
    after && h('ins', {}, showValue(after, { whole })),
  ];
}

/** @param {import('./api.js').Change['old']} side @returns {?Shown} */
function readSide(side) {
  if (typeof side === 'string') return { attributes: 0, marks: 0, value: side, text: null };
  return side ? readRecord(side) : null;
}

/** @param {import('./api.js').Change} change */
function rowOf(change) {
  const [before, after] = [readSide(change.old), readSide(change.new)];
  switch (change.kind) {
    case 'add':
      return changeRow('added', remark('new key'));
    case 'delete':
      return changeRow('removed', remark('key deleted'));
    case 'rename':
      return changeRow('changed', remark('renamed from'), h('span', 'value', change.from));
    case 'touch':
      return changeRow('changed', remark('time of change'), moment(change.time ?? 0));
    default:
      return changeRow(before && after ? 'changed' : after ? 'added' : 'removed',
        change.property, sides(before, after));
  }
}

/**
 * Puts the rows of each key under its path.
 * @param {Line[]} lines
 */
export function groupedByKey(lines) {
  /** @type {Map<string, HTMLElement[]>} */
  const groups = new Map();
  for (const { path } of lines) groups.set(path, []);
  for (const { path, row } of lines) groups.get(path)?.push(row);
  return [...groups].map(([path, rows]) =>
    h('div', 'key-changes', h('div', 'where', keyLink(path)), rows));
}

/** @param {import('./api.js').Change[]} changes */
export const showChanges = (changes) =>
  groupedByKey(changes.map((change) => ({ path: change.path, row: rowOf(change) })));

/** @param {import('./api.js').Outcome} outcome */
export function showOutcome({ changes, total }) {
  return h('div', 'card diff', showChanges(changes), total > changes.length &&
    h('p', 'rest', `These are the first ${changes.length} of ${count(total, 'change')}.`));
}
