// The calls of mbweb's API, and the shapes of their replies. Most are the daemon's own replies as
// JSON, which docs/reference/protocol.md describes.

/**
 * @typedef {number | string | string[] | null} Data
 * @typedef {[number, string, string, number, number, number, Data, ?string, ?string, Data?]}
 *   WireRecord
 * @typedef {{id: number, name: string, type: string, userType: number, attributes: number,
 *   marks: number, value: Data, text: ?string, origin: ?string, reference?: Data}} ValueRecord
 *   `reference` is absent for a plain value, and null where its text is withheld
 *
 * @typedef {{name: string, type: string, attributes: number, description: string, min: number,
 *   max: number, min_text: string, max_text: string, choices: string[], pattern: string,
 *   default: ?WireRecord, required?: number, flags: {name: string, mask: number}[]}} Definition
 * @typedef {{name: string, description: string, properties: string[]}} KeyType
 *
 * @typedef {{kind: string, path: string, property?: string, from?: string, time?: number,
 *   old?: WireRecord | string | null, new?: WireRecord | string | null}} Change
 * @typedef {{number: number, time: number, user: string, program: string, pid: number,
 *   host: string, route: string, message: string, total: number, changes: Change[]}} Transaction
 * @typedef {{severity: string, line: number, column: number, path: string, property: string,
 *   message: string}} Problem
 * @typedef {{number: number, total: number, changes: Change[], problems: Problem[]}} Outcome
 *
 * @typedef {{path: string, subtree: number, read: number, write: number, secrets: number}} Rule
 * @typedef {{user: string, administrator: number, rules: Rule[]}} Rights
 * @typedef {{path: string, pid: number, user: string, program: string}} Client
 * @typedef {Client & {handle: number, access: string, waiting: number, age_ms: number}} Handle
 * @typedef {Client & {time: number, result: string, message: string}} Reporter
 * @typedef {{name: string, path: string, state: string, problem: string, position: number,
 *   lag: number, read_only: number, host: string}} Share
 * @typedef {{name: string, position: number, state: string, problem: string, time: number,
 *   live: number, same_history: number, has_report: number}} Host
 * @typedef {{time: number, result: string, applied: number, skipped: number, file: string,
 *   error_file: string, problems: Problem[]}} HandEdit
 * @typedef {{version: string, dir: string, uptime_seconds: number, change_number: number,
 *   major: number, minor: number, live_editing: number, file_current: number,
 *   pending_changes: number, save_in_seconds: ?number, last_edit: ?HandEdit,
 *   last_save: ?{time: number, result: string, message: string},
 *   guards: (Reporter & {name: string, key: string, state: string, deciding: number})[],
 *   consumers: (Client & {name: string, state: string, number: number, message: string})[],
 *   shares: Share[], attention: string[], counters: Record<string, number>}} Status
 */

/**
 * @typedef {{
 *   session: {number: number, rights: Rights, read_only: boolean},
 *   wait: {number: number, schema_changed: boolean},
 *   key: {path: string, number: number, records: WireRecord[],
 *     scope: {scope: ?string, properties: Definition[]}},
 *   children: {children: {name: string, is_parent: boolean}[], more: boolean},
 *   search: [[string, WireRecord[]][], ?string],
 *   schema: {properties: Definition[], classes: KeyType[]},
 *   secret: WireRecord,
 *   log: Transaction[],
 *   transaction: Transaction[],
 *   versions: {major: number, minor: number, time: number}[],
 *   diff: Outcome,
 *   status: Status,
 *   handles: Handle[],
 *   share: Share & {hosts: Host[], hosts_error: string},
 *   check: null,
 *   commit: null,
 *   'check-undo': Outcome,
 *   undo: Outcome,
 * }} Replies
 */

export const MARK = {
  inherited: 1, hidden: 2, sealed: 4, custom: 8, bool: 16, unfit: 32, default: 64, truth: 512,
  null: 4096, result: 8192, noResult: 16384,
};
export const ATTRIBUTE = { inherit: 1, secure: 4, volatile: 16 };

/** @param {WireRecord} record @returns {ValueRecord} */
export function readRecord(record) {
  const [id, name, type, userType, attributes, marks, value, text, origin, reference] = record;
  return { id, name, type, userType, attributes, marks, value, text, origin, reference };
}

/** The codes are the library's, with NO_SERVER and NO_TOKEN for mbweb itself. */
export class Failure extends Error {
  /** @param {{code: string, message: string, index?: number}} reply */
  constructor({ code, message, index }) {
    super(message);
    this.code = code;
    /** Which of a commit's changes was at fault. */
    this.index = index;
  }

  /** Whether it says nothing about the request, only that nobody was there to answer. */
  get isOutage() {
    return ['NO_SERVER', 'NO_TOKEN', 'NO_DAEMON', 'DISCONNECTED', 'SHUTTING_DOWN', 'TIMED_OUT']
      .includes(this.code);
  }
}

/**
 * For a catch: anything but a Failure is a bug, and is thrown on.
 * @param {unknown} error
 */
export function asFailure(error) {
  if (error instanceof Failure) return error;
  throw error;
}

/**
 * Moves the token out of the URL, so that a key's URL can be passed on. Unlike a cookie, the
 * storage belongs to this port alone.
 */
export function takeToken() {
  const token = /^#token=(\w+)$/.exec(location.hash)?.[1];
  if (!token) return;
  localStorage.setItem('token', token);
  history.replaceState(null, '', '#/');
}

/**
 * @template {keyof Replies} Name
 * @param {Name} name
 * @param {Record<string, unknown>} [parameters] numbers among them are sent as text
 * @returns {Promise<Replies[Name]>}
 */
export async function call(name, parameters = {}) {
  const entries = Object.entries(parameters)
    .map(([key, value]) => [key, typeof value === 'number' ? String(value) : value]);
  let response, text;
  try {
    response = await fetch(`api/${name}`, {
      method: 'POST',
      headers: { Authorization: `Bearer ${localStorage.getItem('token')}` },
      body: JSON.stringify(Object.fromEntries(entries)),
    });
    text = await response.text();
  } catch {
    throw new Failure({ code: 'NO_SERVER', message: 'mbweb does not answer' });
  }
  if (response.ok) return JSON.parse(text);
  if (response.headers.get('Content-Type') === 'application/json') {
    throw new Failure(JSON.parse(text));
  }
  throw new Failure({ code: response.status === 401 ? 'NO_TOKEN' : 'ERROR', message: text.trim() });
}
