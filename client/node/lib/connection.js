// Requests to the daemon. None is sent twice: a connection that breaks stays broken.

import { createClient, ErrorReply } from 'redis';

const ANSWER_MS = 60000;
const PASSING = ['DISCONNECTED', 'SHUTTING_DOWN', 'UNAVAILABLE'];
const PAUSES_MS = [20, 50, 100, 200, 500];

/** @typedef {{socket: string, path: string, name: string, timeout: number}} Target */

export class MetabaseError extends Error {
  /** @param {string} code @param {string} message */
  constructor(code, message) {
    super(message);
    this.name = 'MetabaseError';
    this.code = code;
  }
}

/** @param {string} line */
export function errorFrom(line) {
  const [code, ...words] = line.split(' ');
  return new MetabaseError(code, words.join(' '));
}

/** @param {any[]} reply */
export function asMap(reply) {
  /** @type {Record<string, any>} */
  const map = {};
  for (let i = 0; i < reply.length; i += 2) map[reply[i]] = reply[i + 1];
  return map;
}

/** @param {number} failures */
export const pauseAfter = (failures) => PAUSES_MS[failures] ?? 1000;

export class Connection {
  #client;
  #socket;
  /** @type {Promise<unknown>} */
  #opened;
  /** @type {MetabaseError | undefined} */
  #broken;

  /** @param {Target} target */
  constructor({ socket, name }, { isUnref = false } = {}) {
    this.#socket = socket;
    this.#client = createClient({
      name,
      RESP: 2,
      socket: { path: socket, reconnectStrategy: () => new Error('no retries') },
    });
    this.#client.on('error', (error) => this.#fail(error));
    if (isUnref) this.unref();
    this.#opened = this.#client.connect().catch((error) => this.#fail(error));
  }

  /** Lets the process end while it is open. The Redis client ignores this while it connects. */
  unref() {
    this.#client.unref();
  }

  /** @param {...(string | number)} words @returns {Promise<any>} */
  async call(...words) {
    const timer = setTimeout(() => this.#fail(new Error('the time is up')), ANSWER_MS);
    timer.unref();
    try {
      await this.#opened;
      if (!this.#broken) return await this.#client.sendCommand(words.map(String));
    } catch (error) {
      if (error instanceof ErrorReply) throw errorFrom(error.message);
      this.#fail(/** @type {Error} */ (error));
    } finally {
      clearTimeout(timer);
    }
    throw this.#broken;
  }

  close() {
    this.#fail(new Error('the connection is closed'));
  }

  /** @param {Error} cause */
  #fail(cause) {
    this.#broken ??= cause instanceof ErrorReply ? errorFrom(cause.message) : new MetabaseError(
      'DISCONNECTED', `no answer from metabased at ${this.#socket}: ${cause.message}`);
    this.#disconnect();
  }

  /** This fails the requests that wait. */
  async #disconnect() {
    try {
      await this.#client.disconnect();
    } catch {
      // It is closed already.
    }
  }
}

/**
 * Makes the first request of a new connection, and waits for a daemon that is away.
 * @template Result
 * @param {Target} target
 * @param {(connection: Connection) => Promise<Result>} read
 * @returns {Promise<[Connection, Result]>}
 */
export async function connect(target, read) {
  const deadline = performance.now() + target.timeout;
  for (let failures = 0; ; failures++) {
    const connection = new Connection(target);
    try {
      return [connection, await read(connection)];
    } catch (error) {
      connection.close();
      const left = deadline - performance.now();
      const mayPass = error instanceof MetabaseError && PASSING.includes(error.code);
      if (!mayPass || left <= 0) throw error;
      await new Promise((resolve) => setTimeout(resolve, Math.min(pauseAfter(failures), left)));
    }
  }
}
