// Shows the daemon's changes as a diff: those of the log, of two versions or of a dry run. Only
// what both sides have is ever left out.

import { ATTRIBUTE, MARK, readRecord } from './api.js';
import { h } from './dom.js';
import {
  count, isHidden, legible, moment, remark, showReference, showValue, wordsOf,
} from './format.js';
import { icon } from './icons.js';
import { keyLink } from './widgets.js';

/**
 * @typedef {import('./api.js').Change} Change
 * @typedef {import('./api.js').Outcome} Outcome
 * @typedef {import('./api.js').Part} Part
 * @typedef {import('./api.js').ValueRecord} ValueRecord
 * @typedef {import('./dom.js').Content} Content
 * @typedef {import('./format.js').Shown} Shown
 * @typedef {'added' | 'removed' | 'changed'} Effect
 * @typedef {{path: string, row: HTMLElement}} Line
 */

const SIGNS = { added: '+', removed: '−', changed: '~' };
const SHORT_CHARACTERS = 60;
const CONTEXT_CHARACTERS = 40;

/** @param {Effect} effect @param {Content} name @param {Content[]} content */
export function changeRow(effect, name, ...content) {
  return h('div', `change ${effect}`,
    h('span', { class: 'sign', role: 'img', 'aria-label': effect }, SIGNS[effect]),
    h('span', 'name', name),
    h('div', 'sides', ...content));
}

/** @param {Content} before @param {Content} after */
const pair = (before, after) => [
  before && h('del', {}, before), before && after && icon('arrow'), after && h('ins', {}, after)];

/**
 * Makes line ends and outer spaces visible, since they may be all that differs.
 * @param {string} text
 */
const withBlanks = (text) => legible(text.replace(/^ | $/g, '␣').replaceAll('\t', '⇥')
  .replaceAll('\r', '␍').replaceAll('\n', '↵\n'));

/**
 * Two texts, with all between their common start and their common end marked.
 * @param {string} before
 * @param {string} after
 */
function textPair(before, after) {
  const [a, b] = [[...before], [...after]];
  const most = Math.min(a.length, b.length);
  let start = 0, end = 0;
  while (start < most && a[start] === b[start]) start++;
  while (start + end < most && a.at(-1 - end) === b.at(-1 - end)) end++;
  const [had, has] = [a, b].map((all) => {
    const [first, last] = [Math.max(0, start - CONTEXT_CHARACTERS), all.length - end];
    return h('span', 'value',
      first > 0 && '…', legible(all.slice(first, start).join('')),
      start < last && h('mark', {}, withBlanks(all.slice(start, last).join(''))),
      legible(all.slice(last, last + CONTEXT_CHARACTERS).join('')),
      end > CONTEXT_CHARACTERS && '…');
  });
  return pair(had, has);
}

/** @param {string} text */
const isIntricate = (text) => text.length > SHORT_CHARACTERS || /[\t\r\n]|^ | $/.test(text);

/** @param {Part} part */
function showPart({ place, old, new: now }) {
  const [before, after] = [old, now]
    .map((text) => text !== null && h('span', 'value', legible(text)));
  return h('div', 'sides part', h('span', 'place', legible(place)),
    old !== null && now !== null && [old, now].some(isIntricate) ? textPair(old, now)
      : pair(before, after));
}

/** @param {Shown} side */
const textOf = (side) => (isHidden(side) || side.marks & MARK.sealed || Array.isArray(side.value)
  ? null : wordsOf(side)[0]);

/** @param {Shown} side */
function typeOf({ marks, type }) {
  if (marks & MARK.numeric) return 'number';
  if (marks & MARK.truth) return 'bool';
  if (marks & MARK.json) return 'json';
  return marks & MARK.scoped && type === 'STRING' ? 'string' : type;
}

/** @param {{attributes: number}} side */
function attributesOf({ attributes }) {
  const names = Object.entries(ATTRIBUTE).filter(([, bit]) => attributes & bit);
  const unnamed = names.reduce((rest, [, bit]) => rest & ~bit, attributes);
  return [...names.map(([name]) => name.toUpperCase()), unnamed].filter(Boolean).join(' | ');
}

/**
 * What tells a side from the other besides its value, or both might look the same.
 * @param {Shown} side
 * @param {?Shown} other
 */
function showTraits(side, other) {
  const isStored = other && !((side.marks | other.marks) & (MARK.default | MARK.result));
  const traits = other ? [
    typeOf(side) !== typeOf(other) && typeOf(side),
    isStored && side.userType !== other.userType && `user type ${side.userType}`,
    isStored && side.attributes !== other.attributes && (attributesOf(side) || 'no attributes'),
  ].filter(Boolean) : [];
  return traits.length > 0 && [' ', remark(`(${traits.join(', ')})`)];
}

/**
 * @param {?Shown} before
 * @param {?Shown} after
 * @param {Part[]} [parts] those that differ, if the daemon has found them
 * @returns {Content}
 */
export function sides(before, after, parts = []) {
  const [had, has] = [before && textOf(before), after && textOf(after)];
  const inPart = parts.length > 0 ? h('div', 'parts', parts.map(showPart))
    : had && has && had !== has && (isIntricate(had) || isIntricate(has)) && textPair(had, has);
  const [old, now] = [[before, after], [after, before]].map(([side, other]) => {
    if (!side) return false;
    // The daemon works out no result for a reference of another version.
    const value = !inPart && !(side.marks & MARK.noResult) && showValue(side, { whole: true });
    const pieces = [value, showTraits(side, other), showReference(side)].flat().filter(Boolean);
    return pieces.length > 0 && pieces;
  });
  return [inPart, pair(old, now)].flat();
}

/** @param {Change['old']} side @returns {?Shown} */
function readSide(side) {
  if (typeof side === 'string') return { attributes: 0, marks: 0, value: side, text: null };
  return side ? readRecord(side) : null;
}

/** @param {ValueRecord} fallback */
const sourceOf = ({ origin }) => (origin ? `inherited from ${origin}` : 'the default');

/**
 * @param {Change} change
 * @param {Outcome['fallbacks']} [fallbacks]
 * @param {Content} [tool] a button that follows a value
 */
export function rowOf(change, fallbacks = [], tool = null) {
  switch (change.kind) {
    case 'add':
      return changeRow('added', remark('new key'));
    case 'delete':
      return changeRow('removed', remark('key deleted'));
    case 'rename':
      return changeRow('changed', remark('renamed from'),
        h('span', 'value', legible(change.from ?? '')));
    case 'touch':
      return changeRow('changed', remark('time of change'), moment(change.time ?? 0));
  }
  const [before, after] = [readSide(change.old), readSide(change.new)];
  const found = fallbacks.find(([path, [, name]]) =>
    path === change.path && name === change.property);
  const fallback = found ? readRecord(found[1]) : null;
  const isAlike = before && after && !isHidden(before) &&
    JSON.stringify(change.old) === JSON.stringify(change.new);
  return changeRow(before && after ? 'changed' : after ? 'added' : 'removed', change.property,
    sides(before ?? fallback, after ?? fallback, change.parts),
    fallback && remark(`${after ? 'was' : 'then'} ${sourceOf(fallback)}`),
    isAlike && remark('only its spelling in a file changes'), tool);
}

/**
 * Puts the rows of each key under its path.
 * @param {Line[]} lines
 * @param {(path: string) => Content} [beside] what follows a path
 */
export function groupedByKey(lines, beside) {
  /** @type {Map<string, HTMLElement[]>} */
  const groups = new Map();
  for (const { path } of lines) groups.set(path, []);
  for (const { path, row } of lines) groups.get(path)?.push(row);
  return [...groups].map(([path, rows]) =>
    h('div', 'key-changes', h('div', 'where', keyLink(path), beside?.(path)), rows));
}

/**
 * @param {Change[]} changes
 * @param {{beside?: (path: string) => Content, fallbacks?: Outcome['fallbacks'],
 *   toolFor?: (change: Change) => Content}} options
 */
export const showChanges = (changes, { beside, fallbacks, toolFor } = {}) => groupedByKey(
  changes.map((one) => ({ path: one.path, row: rowOf(one, fallbacks, toolFor?.(one)) })), beside);

/** @param {number} shown @param {number} total */
export const showRest = (shown, total) => total > shown &&
  h('p', 'rest', `These are the first ${shown.toLocaleString('en')} of ${count(total, 'change')}.`);

/** @param {Outcome} outcome */
export function showResults({ results, total_results: total }) {
  return total > 0 && h('section', 'results', h('h2', {}, 'Results of references that change too'),
    h('div', 'card diff', showChanges(results), showRest(results.length, total)));
}

/**
 * An entry of a definition as text, or null if it says nothing.
 * @param {?Record<string, any>} definition
 * @param {string} entry
 */
function entryText(definition, entry) {
  const value = definition?.[entry];
  if (!value || value.length === 0 || entry === 'id') return null;
  if (entry === 'default') return wordsOf(readRecord(value)).join('\n');
  if (entry === 'attributes') return attributesOf({ attributes: value });
  return [value].flat().map((item) => (item.name ? `${item.name}=${item.mask}` : item)).join(', ');
}

/** @param {import('./api.js').Redefinition} redefinition */
function showRedefinition({ name, old, new: now }) {
  const parts = Object.keys({ ...old, ...now })
    .map((place) => ({ place, old: entryText(old, place), new: entryText(now, place) }))
    .filter((part) => part.old !== part.new);
  return changeRow(old && now ? 'changed' : now ? 'added' : 'removed', name,
    sides(null, null, parts));
}

/** @param {Outcome} outcome @param {(change: Change) => Content} [toolFor] */
export function showOutcome(outcome, toolFor) {
  const { changes, total, fallbacks, definitions = [] } = outcome;
  return [
    h('div', 'card diff',
      definitions.length > 0 && h('div', 'key-changes',
        h('div', 'where', 'The schema'), definitions.map(showRedefinition)),
      showChanges(changes, { fallbacks, toolFor }), showRest(changes.length, total)),
    showResults(outcome)];
}
