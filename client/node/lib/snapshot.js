// One state of a key's settings, as JavaScript's values.

import { inspect } from 'node:util';

import { parse } from './json.js';

export const INSPECT = Symbol.for('nodejs.util.inspect.custom');
const PLACEHOLDER = '(secret)';

/** @typedef {{name: string, type?: string, value?: any, secret?: true}} Entry */

/** @param {Entry} entry */
function valueOf({ type, value }) {
  if (value !== null && type === 'duration') return Number(value) / 1e6;
  if (value !== null && type === 'float') return Number(value);
  return value;
}

/**
 * The ways in which a message is likely to quote it.
 * @param {unknown} value
 * @returns {string[]}
 */
function textsIn(value) {
  if (typeof value === 'string') { // inspect indents lines, or quotes each by itself
    return [value, ...value.split('\n').map((line) => line.trim())].flatMap((text) =>
      [text, JSON.stringify(text).slice(1, -1), inspect(text).slice(1, -1)]);
  }
  if (typeof value === 'object') return Object.values(value ?? {}).flatMap(textsIn);
  return value === undefined || typeof value === 'boolean' ? [] : [String(value)];
}

export class Snapshot {
  /** @type {Map<string, any>} */
  #values = new Map();
  /** @type {Set<string>} */
  #secrets = new Set();

  /** @param {string} config */
  constructor(config) {
    for (const entry of /** @type {Entry[]} */ (parse(config))) {
      if ('value' in entry) this.#values.set(entry.name, valueOf(entry));
      if (entry.secret) this.#secrets.add(entry.name);
    }
  }

  /** @param {string} name */
  get(name) {
    return this.#values.get(name);
  }

  /** @param {string} name */
  has(name) {
    return this.#values.has(name);
  }

  [Symbol.iterator]() {
    return this.#values.entries();
  }

  [INSPECT]() {
    return Object.fromEntries([...this].map(([name, value]) =>
      [name, this.#secrets.has(name) ? PLACEHOLDER : value]));
  }

  /** JSON.stringify refuses a bigint, so that is given as text. */
  toJSON() {
    return JSON.parse(JSON.stringify(this[INSPECT](), (_, value) =>
      typeof value === 'bigint' ? String(value) : value));
  }

  /** @param {string} message @param {Snapshot[]} snapshots */
  static withoutSecrets(message, snapshots) {
    const longestFirst = snapshots
      .flatMap((snapshot) => [...snapshot.#secrets].map((name) => snapshot.get(name)))
      .flatMap(textsIn)
      .filter(Boolean)
      .sort((a, b) => b.length - a.length);
    return longestFirst.reduce((text, secret) => text.replaceAll(secret, PLACEHOLDER), message);
  }
}
