// Writes JavaScript's values as one transaction.

import { asMap, connect, MetabaseError } from './connection.js';
import { stringify } from './json.js';

const NANOSECONDS_IN = { h: 3600e9, m: 60e9, s: 1e9, ms: 1e6, us: 1e3, ns: 1 };
const LISTS = ['list', 'MULTISZ', 'MIMEMAP', undefined];
const INTEGERS = ['int', 'size'];

/** @param {number} ms */
function durationText(ms) {
  const whole = Math.trunc(ms);
  let rest = BigInt(whole) * BigInt(1e6) + BigInt(Math.round((ms - whole) * 1e6));
  let text = '';
  for (const [unit, size] of Object.entries(NANOSECONDS_IN)) {
    const count = rest / BigInt(size);
    rest %= BigInt(size);
    if (count) text += count + unit;
  }
  return text || '0s';
}

/** @param {string} name @param {unknown} value */
function textOf(name, value) {
  if (typeof value === 'string' && /\p{Surrogate}/u.test(value))
    throw new TypeError(`${name} cannot take half of a surrogate pair`);
  if (['string', 'number', 'bigint', 'boolean'].includes(typeof value)) return String(value);
  throw new TypeError(`${name} cannot take a value of the type ${typeof value}`);
}

/** @param {string} name @param {string | undefined} type @param {unknown} value */
function itemsOf(name, type, value) {
  if (type === 'json' && value !== undefined) return [stringify(value)];
  if (type === 'duration' && Number.isFinite(value)) return [durationText(Number(value))];
  if (INTEGERS.includes(type ?? '') && Number.isInteger(value) && !Number.isSafeInteger(value))
    throw new TypeError(`${name} needs a bigint, since a number of that size is not exact`);
  if (LISTS.includes(type) && Array.isArray(value)) return value.map((item) => textOf(name, item));
  return [textOf(name, value)];
}

/** @param {string[]} words */
const encode = (words) => `*${words.length}\r\n` +
  words.map((word) => `$${Buffer.byteLength(word)}\r\n${word}\r\n`).join('');

/** @param {any[]} reply @param {string} entry @returns {Record<string, any>[]} */
const mapsIn = (reply, entry) => asMap(reply)[entry].map(asMap);

/** @param {Record<string, any>} problem */
const describe = ({ path, property, message }) =>
  [path, property, message].filter(Boolean).join(': ');

/** @param {MetabaseError} error @returns {never} */
function doubt(error) {
  if (error.code !== 'DISCONNECTED') throw error;
  throw new MetabaseError('OUTCOME_UNKNOWN',
    `the change may or may not have been made: ${error.message}`);
}

/**
 * On a connection of its own, so that a broken one is found out before the change is sent.
 * @param {import('./connection.js').Target} target
 * @param {[string, unknown][]} values
 * @param {string} message
 * @returns {Promise<number>}
 */
export async function commit(target, values, message) {
  const { path } = target;
  const [connection, scope] =
    await connect(target, (opened) => opened.call('GETSCOPE', 0, path, 'GLOBAL'));
  try {
    const types = new Map(mapsIn(scope, 'properties').map((each) =>
      [each.name.toLowerCase(), each.type]));
    const operations = values.map(([name, value]) => encode(value === null
      ? ['DELETEDATA', '0', path, name]
      : ['SETDATA', '0', path, name, ...itemsOf(name, types.get(name.toLowerCase()), value)]));
    const outcome = await connection
      .call('CHANGE', operations.join(''), 'MESSAGE', message, 'SHOW', 0).catch(doubt);
    const errors = mapsIn(outcome, 'problems').filter((each) => each.severity === 'error');
    if (errors.length > 0) throw new MetabaseError(errors[0].code, errors.map(describe).join('; '));
    return asMap(outcome).number;
  } finally {
    connection.close();
  }
}
