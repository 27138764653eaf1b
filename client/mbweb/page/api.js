// The calls of mbweb's API, and the shapes of their replies. Most are the daemon's own replies as
// JSON, which docs/reference/protocol.md describes.

/**
 * @typedef {number | string | string[] | null} Data
 * @typedef {[number, string, string, number, number, number, Data, ?string, ?string, Data?]}
 *   WireRecord
 * @typedef {{id: number, name: string, type: string, userType: number, attributes: number,
 *   marks: number, value: Data, text: ?string, origin: ?string, reference?: Data}} ValueRecord
 *
 * @typedef {{name: string, type: string, attributes: number, description: string, min: number,
 *   max: number, min_text: string, max_text: string, choices: string[], pattern: string,
 *   default: ?WireRecord, flags: {name: string, mask: number}[], required?: number}} Definition
 * @typedef {{name: string, description: string, properties: string[]}} KeyType
 *
 * @typedef {{place: string, old: ?string, new: ?string}} Part
 * @typedef {{property: string, result: string, old: ?WireRecord, new: ?WireRecord, parts: Part[]}}
 *   Comparison
 * @typedef {{kind: string, path: string, property?: string, from?: string, time?: number,
 *   old?: WireRecord | string | null, new?: WireRecord | string | null, parts?: Part[]}} Change
 * @typedef {{time: number, user: string, program: string, login: string, host: string,
 *   route: string, message: string, total: number}} Authored
 * @typedef {Authored & {number: number, changes: Change[], draft?: string, proposer?: string,
 *   trial?: TrialStep}} Transaction
 * @typedef {{step: string, id: string, number: number, until?: number}} TrialStep
 * @typedef {Omit<Authored, 'total'> & {number: number, id: string, path: string, until: number}}
 *   Trial
 * @typedef {Authored & {name: string, id: string, path: string, share: string, expires: number}}
 *   Draft
 * @typedef {{name: string, pid: number, consumers: number, wave: number, state: string}} Member
 * @typedef {{id: string, user: string, time: number, bake_ms: number, draft: string,
 *   draft_id: string, path: string, share: string, host: string, driven_here: number,
 *   state: string, reason: string, number: number, wave: number, waves: number, released: number,
 *   total: number, members?: Member[]}} Rollout
 * @typedef {{name: string, old: ?Record<string, any>, new: ?Record<string, any>}} Redefinition
 * @typedef {{severity: string, line: number, column: number, path: string, property: string,
 *   message: string, code: string, rule: string, index?: number}} Problem
 * @typedef {{number: number, total: number, changes: Change[], problems: Problem[],
 *   results: Change[], total_results: number, fallbacks?: [string, WireRecord][],
 *   definitions?: Redefinition[], draft?: string, trial?: TrialStep}} Outcome
 *
 * @typedef {{path: string, subtree: number, read: number, propose: number, write: number,
 *   secrets: number}} Rule
 * @typedef {{user: string, administrator: number, rules: Rule[]}} Rights
 * @typedef {{path: string, pid: number, user: string, program: string}} Client
 * @typedef {Client & {handle: number, access: string, waiting: number, age_ms: number}} Handle
 * @typedef {Client & {time: number, result: string, message: string}} Reporter
 * @typedef {Client & {name: string, state: string, number: number, first: number, ended: number,
 *   message: string}} Consumer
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
 *   rollouts: Rollout[], trials: Trial[],
 *   shares: Share[], attention: string[], counters: Record<string, number>}} Status
 */

/**
 * @typedef {{path: string, number: number, records: WireRecord[], problems: Problem[],
 *   scope: {scope: ?string, properties: Definition[]}}} KeyReply
 * @typedef {{
 *   session: {number: number, rights: Rights, read_only: boolean, time: number},
 *   wait: {number: number, schema_changed: boolean},
 *   key: KeyReply,
 *   'new-key': KeyReply,
 *   names: string[],
 *   uses: [string, WireRecord][],
 *   compare: Comparison[],
 *   children: {children: {name: string, is_parent: boolean}[], more: boolean},
 *   search: [[string, WireRecord[]][], ?string],
 *   schema: {properties: Definition[], classes: KeyType[]},
 *   secret: WireRecord,
 *   log: Transaction[],
 *   versions: {major: number, minor: number, time: number}[],
 *   diff: Outcome,
 *   status: Status,
 *   handles: Handle[],
 *   share: {host: string, position: number, hosts: Host[], hosts_error: string},
 *   consumers: {consumers: Consumer[], shares: string[]},
 *   'share-consumers': {host: string, position: number, lag: number, state: string,
 *     time: number, hosts_error: string, shut_down: string[],
 *     hosts: {name: string, time: number, state: string, position: number, same_history: number,
 *       consumers: Consumer[], unlisted: number}[]},
 *   drafts: Draft[],
 *   draft: Draft & Outcome,
 *   'draft-secret': Change,
 *   preview: Outcome,
 *   commit: Outcome,
 *   'check-undo': Outcome,
 *   undo: Outcome,
 *   'check-draft': Outcome,
 *   'commit-draft': Outcome,
 *   'drop-draft': string,
 *   rollouts: Rollout[],
 *   'roll-out': Rollout,
 *   'stop-rollout': string,
 *   trials: (Trial & {changes: Change[], total: number})[],
 *   confirm: string,
 * }} Replies
 */

export const MARK = {
  inherited: 1, hidden: 2, sealed: 4, custom: 8, bool: 16, unfit: 32, default: 64, scoped: 128,
  numeric: 256, truth: 512, json: 1024, null: 4096, result: 8192, noResult: 16384,
};
export const ATTRIBUTE = { inherit: 1, secure: 4, reference: 8, volatile: 16, insert_path: 64 };

/** @param {WireRecord} record @returns {ValueRecord} */
export function readRecord(record) {
  const [id, name, type, userType, attributes, marks, value, text, origin, reference] = record;
  return { id, name, type, userType, attributes, marks, value, text, origin, reference };
}

/** @param {Problem} problem */
export const isError = (problem) => problem.severity === 'error';

/** The codes are the library's, with NO_SERVER and NO_TOKEN for mbweb itself. */
export class Failure extends Error {
  /** @param {{code: string, message: string}} reply */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }

  /** Whether it says nothing about the request, only that nobody was there to answer. */
  get isOutage() {
    return ['NO_SERVER', 'NO_TOKEN', 'NO_DAEMON', 'DISCONNECTED', 'SHUTTING_DOWN', 'TIMED_OUT']
      .includes(this.code);
  }
}

/**
 * Throws the first error that an outcome has.
 * @param {Outcome} outcome
 */
export function checked(outcome) {
  const error = outcome.problems.find(isError);
  if (error) throw new Failure(error);
  return outcome;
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
 * A token from a URL is kept only once mbweb has taken it, since all tabs share the one that is.
 * @type {?string}
 */
let offered = null;

/**
 * Moves the token out of the URL, so that a key's URL can be passed on. Unlike a cookie, the
 * storage belongs to this port alone.
 */
export function takeToken() {
  const token = /^#token=(\w+)$/.exec(location.hash)?.[1];
  if (!token) return;
  offered = token;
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
  const token = offered;
  let response, text;
  try {
    response = await fetch(`api/${name}`, {
      method: 'POST',
      headers: { Authorization: `Bearer ${token ?? localStorage.getItem('token')}` },
      body: JSON.stringify(Object.fromEntries(entries)),
    });
    text = await response.text();
  } catch {
    throw new Failure({ code: 'NO_SERVER', message: 'mbweb does not answer' });
  }
  if (token && response.ok) localStorage.setItem('token', token);
  if (token === offered && (response.ok || response.status === 401)) offered = null;
  if (token && response.status === 401) return call(name, parameters);
  if (response.ok) return JSON.parse(text);
  if (response.headers.get('Content-Type') === 'application/json') {
    throw new Failure(JSON.parse(text));
  }
  throw new Failure({ code: response.status === 401 ? 'NO_TOKEN' : 'ERROR', message: text.trim() });
}
