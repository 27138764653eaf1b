// Takes up each change, and tells the daemon how the program fares with it.
//
// Each FOLLOW is a whole report, so after a restart of the daemon it is simply sent again.

import { AsyncLocalStorage } from 'node:async_hooks';
import { inspect } from 'node:util';

import { asMap, connect, Connection, errorFrom, pauseAfter } from './connection.js';
import { Snapshot } from './snapshot.js';

const WAIT_MS = 15000;
const CATCH_UP_MS = 5000;
const MOST_MESSAGE = 4096;

/** @typedef {import('./connection.js').Target} Target */
/** @typedef {import('../types').Listener} Listener */

/** @param {Target} target @param {number} waitMs */
const request = ({ path, name }, waitMs) => ['FOLLOW', path, name, waitMs, 'TYPED', 'REVEAL'];

export class Follower {
  /** @type {Listener[]} */
  listeners = [];
  now;
  #target;
  #connection;
  /** Of the last good settings, or empty if a listener has failed to go back to them. */
  #config;
  #report;
  /** The last good reply that was no rollout's. */
  #withoutDraft;
  /** Of the last change that it has seen. */
  #number = 0;
  /** @type {Map<() => void, number>} Callers of catchUp, and their changes. */
  #waiting = new Map();
  /** @type {symbol | null} Stands for the call of a listener that has not finished. */
  #running = null;
  /** The call from which the present code stems. */
  #origin = new AsyncLocalStorage();
  #isClosed = false;

  /** @param {Target} target */
  static async start(target) {
    const [connection, first] = await connect(target, async (opened) => {
      const reply = asMap(await opened.call(...request(target, 0)));
      if (reply.error) throw errorFrom(reply.error);
      return reply;
    });
    return new Follower(target, connection, first);
  }

  /** @param {Target} target @param {Connection} connection @param {Record<string, any>} first */
  constructor(target, connection, first) {
    this.now = new Snapshot(first.config);
    this.#target = target;
    this.#connection = connection;
    this.#config = first.config;
    this.#report = ['SINCE', first.version];
    this.#withoutDraft = first;
    connection.unref();
    this.#run();
  }

  close() {
    this.#isClosed = true;
    this.#connection.close();
  }

  /**
   * Waits until reads reflect that change, unless that would wait for the caller.
   * @param {number} number
   */
  async catchUp(number) {
    const isFromListener = this.#origin.getStore() === this.#running;
    if (this.#isClosed || this.#hasSeen(number) || isFromListener) return;
    await new Promise((resolve) => {
      const resume = () => {
        clearTimeout(timer);
        resolve(this.#waiting.delete(resume));
      };
      const timer = setTimeout(resume, CATCH_UP_MS);
      this.#waiting.set(resume, number);
      this.#connection.call('PING').catch(() => {}); // any request ends the wait of a FOLLOW
    });
  }

  /** @param {number} number */
  #hasSeen(number) {
    return number > 0 && this.#number >= number;
  }

  async #run() {
    for (let failures = 0; !this.#isClosed;) {
      try {
        await this.#follow();
        failures = 0;
      } catch (error) {
        this.#connection.close();
        this.#number = 0;
        if (failures === 0 && !this.#isClosed) this.#warnOf(/** @type {Error} */ (error).message);
        // To lose the connection ends a rollout, and the daemon may not be back to say so.
        if (this.#report[2] === 'ROLLOUT' && !this.#isClosed)
          await this.#takeUp(this.#withoutDraft);
        await new Promise((resolve) => setTimeout(resolve, pauseAfter(failures++)).unref());
        if (!this.#isClosed) this.#connection = new Connection(this.#target, { isUnref: true });
      }
    }
  }

  /** @param {string} trouble */
  #warnOf(trouble) {
    console.error(`metabased: keeping the last good settings of ${this.#target.path}: ${trouble}`);
  }

  async #follow() {
    const earlier = new Set(this.#waiting.keys());
    const reply = await this.#connection.call(
      ...request(this.#target, earlier.size > 0 ? 0 : WAIT_MS), ...this.#report);
    const settings = asMap(reply ?? []);

    // They go on only at the next await, by when the new settings are in place.
    this.#number = settings.number ?? this.#number;
    for (const [resume, awaited] of this.#waiting)
      if (earlier.has(resume) || this.#hasSeen(awaited)) resume();
    if (reply) await this.#takeUp(settings);
  }

  /** @param {Record<string, any>} reply */
  async #takeUp(reply) {
    const { version, config, error, rollout } = reply;
    let failure = errorFrom(error).message;
    if (failure) this.#warnOf(failure);
    else if (config !== this.#config) failure = await this.#try(config);
    this.#report = ['SINCE', version, ...rollout ? ['ROLLOUT'] : []];
    if (failure) this.#report.push('FAILED', failure.slice(0, MOST_MESSAGE));
    else if (!rollout) this.#withoutDraft = reply;
  }

  /**
   * Says why it has gone back, if it has.
   * @param {string} config
   */
  async #try(config) {
    const [now, before, listeners] = [new Snapshot(config), this.now, [...this.listeners]];
    this.now = now;
    for (const [index, listener] of listeners.entries()) {
      const failure = await this.#call(listener, now, before);
      if (!failure) continue;
      this.now = before;
      for (const called of listeners.slice(0, index + 1))
        if (await this.#call(called, before, now)) this.#config = '';
      return failure;
    }
    this.#config = config;
    return '';
  }

  /** @param {Listener} listener @param {Snapshot} now @param {Snapshot} before */
  async #call(listener, now, before) {
    try {
      this.#running = Symbol();
      await this.#origin.run(this.#running, listener, now, before);
      return '';
    } catch (error) {
      const hide = (/** @type {string} */ text) => Snapshot.withoutSecrets(text, [now, before]);
      const details = hide(inspect(error));
      console.error(`metabased: a listener for ${this.#target.path} has failed\n${details}`);
      return error instanceof Error ? hide(`${error.name}: ${error.message}`) : details;
    } finally {
      this.#running = null;
      this.#origin.disable(); // while it is on, it slows each promise of the program
    }
  }
}
