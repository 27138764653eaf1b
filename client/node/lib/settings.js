// What a program holds: settings that are always current. ../types.d.ts describes them.

import { basename, resolve } from 'node:path';

import { Follower } from './follower.js';
import { INSPECT } from './snapshot.js';
import { commit } from './update.js';

export { MetabaseError } from './connection.js';

const SOCKET = '/run/metabase/metabase.sock';

/** @typedef {import('../types').Listener} Listener */

/** @param {string} event @param {Listener} listener */
function checkListener(event, listener) {
  if (event !== 'change') throw new TypeError(`the only event is 'change', not '${event}'`);
  if (typeof listener !== 'function') throw new TypeError('a listener must be a function');
}

class Settings {
  #target;
  #follower;

  /** @param {import('./connection.js').Target} target @param {Follower} follower */
  constructor(target, follower) {
    this.#target = target;
    this.#follower = follower;
  }

  /** @param {string} name */
  get(name) {
    return this.#follower.now.get(name);
  }

  /** @param {string} name */
  has(name) {
    return this.#follower.now.has(name);
  }

  snapshot() {
    return this.#follower.now;
  }

  /** @param {string} event @param {Listener} listener */
  on(event, listener) {
    checkListener(event, listener);
    this.#follower.listeners.push(listener);
    return this;
  }

  /** @param {string} event @param {Listener} listener */
  off(event, listener) {
    checkListener(event, listener);
    this.#follower.listeners = this.#follower.listeners.filter((each) => each !== listener);
    return this;
  }

  /** @param {Record<string, unknown>} values */
  async update(values, { message = '' } = {}) {
    if (Symbol.iterator in values) throw new TypeError('update takes a plain object');
    const number = await commit(this.#target, Object.entries(values), message);
    await this.#follower.catchUp(number);
    return number;
  }

  close() {
    this.#follower.close();
  }

  [Symbol.iterator]() {
    return this.snapshot()[Symbol.iterator]();
  }

  [INSPECT]() {
    return this.snapshot()[INSPECT]();
  }

  toJSON() {
    return this.snapshot().toJSON();
  }
}

/** @type {typeof import('../types').follow} */
export const follow = async (path, { name, socket, timeout = 10000 } = {}) => {
  if (typeof path !== 'string') throw new TypeError('the path must be a string');
  const target = {
    path,
    name: name || basename(process.argv[1] ?? 'node'),
    socket: resolve(socket || process.env.METABASE_SOCKET || SOCKET),
    timeout,
  };
  return new Settings(target, await Follower.start(target));
};
