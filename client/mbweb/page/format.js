// Values, times and counts as people read them.

import { ATTRIBUTE, MARK } from './api.js';
import { classes, h } from './dom.js';

/**
 * @typedef {import('./api.js').ValueRecord} ValueRecord
 * @typedef {Partial<ValueRecord> & Pick<ValueRecord, 'attributes' | 'marks' | 'value' | 'text'>}
 *   Shown
 */

const MOST_CHARACTERS = 240;
const MOST_ITEMS = 6;

// Emoji and some scripts need joiners and variants, but ASCII does not.
const JOINER = String.raw`[\p{Join_Control}\p{Variation_Selector}]`;
const INVISIBLE = new RegExp(String.raw`((?<!\P{ASCII})${JOINER}|` +
  String.raw`(?![\t\n ]|\r\n|${JOINER})[\p{Cc}\p{Z}\p{Default_Ignorable_Code_Point}])`, 'u');

/** @param {number} number @param {string} noun */
export const count = (number, noun) =>
  `${number.toLocaleString('en')} ${noun}${number === 1 ? '' : 's'}`;

/**
 * The largest unit that fits, such as "3 min".
 * @param {number} seconds
 */
export function span(seconds) {
  if (seconds < 60) return `${Math.floor(seconds)} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 2 * 86400) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86400)} days`;
}

/**
 * To the second, such as "1h30m" or "4m5s".
 * @param {number} milliseconds
 */
export function duration(milliseconds) {
  const all = Math.max(0, Math.ceil(milliseconds / 1000));
  const units = { d: all / 86400, h: all / 3600 % 24, m: all / 60 % 60, s: all % 60 };
  return Object.entries(units).filter(([, number]) => number >= 1)
    .map(([unit, number]) => `${Math.floor(number)}${unit}`).join('') || '0s';
}

/** @param {number} time in microseconds, as all of the daemon's times are */
const dateOf = (time) => new Date(time / 1000);

/** @param {number} time */
export const clock = (time) => dateOf(time).toLocaleTimeString([], { hourCycle: 'h23' });

/** @param {number} time */
export function day(time) {
  if (dateOf(time).toDateString() === new Date().toDateString()) return 'Today';
  return dateOf(time).toLocaleDateString([], { dateStyle: 'medium' });
}

/** @param {number} time */
export const moment = (time) => `${day(time)}, ${clock(time)}`;

/**
 * The daemon's messages have neither a capital nor a full stop.
 * @param {string} text
 */
export const sentence = (text) =>
  text.replace(/^(?:a|an|it|no|on|the|this|user|cannot|expected) /, (word) =>
    word[0].toUpperCase() + word.slice(1));

/**
 * A list's items, or any other value as one text.
 * @param {Shown} record
 */
export function wordsOf(record) {
  return Array.isArray(record.value) ? record.value : [record.text ?? String(record.value ?? '')];
}

/** @param {Shown} record */
export const isHidden = (record) => Boolean(record.marks & MARK.hidden);

/**
 * A null has no value, and hides what its key would inherit.
 * @param {Shown} record
 */
export const isNull = (record) => Boolean(record.marks & MARK.null);

/** @param {Shown} record */
export const isReference = (record) => Boolean(record.marks & (MARK.result | MARK.noResult));

/** @param {string} text */
export const isTrue = (text) => /^\s*(true|yes|on|1)\s*$/i.test(text);

/**
 * Spells out the characters that cannot be seen, pass for a space, or reorder their neighbours.
 * @param {string} text
 */
export const legible = (text) => text.split(INVISIBLE).map((part, index) => (index % 2 === 0 ? part
  : h('span', 'code-point',
    `U+${part.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`)));

/**
 * Shortens long text, and marks where `wanted` is in it.
 * @param {string} text
 * @param {string} [wanted]
 * @returns {(string | Node)[]}
 */
export function excerpt(text, wanted = '') {
  const pattern = new RegExp(wanted.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'iu');
  const found = wanted ? pattern.exec(text) : null;
  if (!found) {
    return legible(text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}…` : text);
  }
  const before = text.slice(0, found.index);
  const lead = before.length > MOST_CHARACTERS ? `…${before.slice(-60)}` : before;
  return [...legible(lead), h('mark', {}, legible(found[0])),
    ...excerpt(text.slice(found.index + found[0].length))];
}

/**
 * Words that stand where a value would, and must not be taken for one.
 * @param {string} text
 */
export const remark = (text) => h('span', 'remark', text);

/** @param {string[]} items @param {{whole?: boolean, wanted?: string}} options */
function showList(items, { whole, wanted = '' }) {
  const matching = items.filter((item) => item.toLowerCase().includes(wanted.toLowerCase()));
  const shown = whole ? items : (matching.length ? matching : items).slice(0, MOST_ITEMS);
  return h('ul', 'value items',
    shown.map((item) => h('li', {}, whole ? legible(item) : excerpt(item, wanted))),
    shown.length < items.length && h('li', 'remark', `and ${items.length - shown.length} more`));
}

/**
 * Whether showValue leaves something out, unless it is told not to.
 * @param {Shown} record
 */
export function isLong(record) {
  const words = wordsOf(record);
  return words.length > MOST_ITEMS || words.some((word) => word.length > MOST_CHARACTERS);
}

/**
 * @param {Shown} record
 * @param {{whole?: boolean, wanted?: string}} [options] `wanted` is text to mark
 */
export function showValue(record, options = {}) {
  if (isNull(record)) return remark('hidden by a null');
  if (record.marks & MARK.noResult) return remark('no result');
  if (isHidden(record)) {
    return record.attributes & ATTRIBUTE.secure
      ? h('span', { class: 'value secret', role: 'img', 'aria-label': 'secret' }, '••••••••')
      : remark('withheld');
  }
  if (record.marks & MARK.sealed) return remark('a secret that cannot be opened here');
  const words = wordsOf(record);
  if (Array.isArray(record.value) && words.length) return showList(words, options);
  if (!words[0]) return remark(words.length ? 'empty' : 'empty list');
  const isTruth = Boolean(record.marks & (MARK.bool | MARK.truth));
  return h('span', classes('value', isTruth && 'truth', isTruth && isTrue(words[0]) && 'on'),
    options.whole ? legible(words[0]) : excerpt(words[0], options.wanted));
}

/**
 * The text of a reference, to go with its result.
 * @param {Shown} record
 */
export function showReference(record) {
  const { reference } = record;
  if (!isReference(record) || reference === undefined) return null;
  return h('span', { class: 'reference', title: 'A reference' },
    reference === null ? remark('a secret reference') : legible([reference].flat().join('\n')));
}
