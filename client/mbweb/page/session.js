// Who the user is, what they may do, and the loop that keeps the page in step with the daemon.

import { Failure, asFailure, call } from './api.js';
import { fold, isWithin } from './paths.js';

const RETRY_MS = 500;
const PATIENCE_MS = 4000; // for a round of the loop, which takes about a second
const BURST_MS = 200; // in a burst of changes, the page is read again no more often than this

export const session = {
  /** The latest change number that the page knows of, or -1 before the first answer. */
  number: -1,
  /** @type {import('./api.js').Rights} */
  rights: { user: '', administrator: 0, rules: [] },
  readOnly: false,
  /** How many milliseconds the daemon's clock is ahead of the browser's. */
  skew: 0,
  /**
   * An ordinary user's has no figures, and lists only what concerns their keys.
   * @type {?import('./api.js').Status}
   */
  status: null,
  /**
   * Why the daemon is out of reach, if it is.
   * @type {?import('./api.js').Failure}
   */
  outage: null,
  /** The key that is on show. Changes near it are seen at once, and others within a second. */
  focus: '/',
};

/** @param {{path: string, subtree: number}} rule @param {string} path */
function covers(rule, path) {
  return isWithin(path, rule.path) && (rule.subtree === 1 || isWithin(rule.path, path));
}

/** @param {'read' | 'propose' | 'write' | 'secrets'} right @param {string} path */
export function may(right, path) {
  const isChange = right === 'write' || right === 'propose';
  return !(isChange && session.readOnly) && session.rights.rules.some((rule) =>
    (rule[right] || (isChange && rule.write)) && covers(rule, path));
}

/**
 * Whether the user may change anything at or below a key.
 * @param {string} path
 */
export const mayWriteInto = (path) => may('write', path) ||
  session.rights.rules.some((rule) => isWithin(rule.path, path) && may('write', rule.path));

/** The topmost keys that the user may read. */
export function roots() {
  const paths = session.rights.rules.filter((rule) => rule.read).map((rule) => rule.path).sort();
  return paths.filter((path, index) => !paths.some((other, place) =>
    isWithin(path, other) && (place < index || !isWithin(other, path))));
}

/** @param {string} path */
export const rootOf = (path) => roots().find((root) => isWithin(path, root)) ?? roots()[0] ?? '/';

async function fetchSchema() {
  const { properties, classes } = await call('schema');
  return {
    properties: new Map(properties.map((property) => [fold(property.name), property])),
    keyTypes: new Map(classes.map((keyType) => [fold(keyType.name), keyType])),
  };
}

/** @type {?ReturnType<typeof fetchSchema>} */
let schema = null;

/** The global schema, by folded name. It is fetched again only after it has changed. */
export function loadSchema() {
  schema ??= fetchSchema().catch((error) => {
    schema = null;
    throw error;
  });
  return schema;
}

/** @param {number} milliseconds */
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** A browser has only a few connections to a server, so a hidden tab must not hold one. */
function shownAgain() {
  return new Promise((resolve) => {
    document.addEventListener('visibilitychange', resolve, { once: true });
  });
}

/** How far the feed has been read, which tells of changes to the schema. */
let followed = 0;

/** Waits for up to a second. Returns whether the schema may have changed. */
async function wait() {
  if (roots().length === 0) return sleep(1000).then(() => false);
  try {
    const reply = await call('wait', { since: followed, path: rootOf(session.focus) });
    followed = reply.number;
    if (reply.schema_changed) schema = null;
    return reply.schema_changed;
  } catch (error) {
    if (asFailure(error).isOutage) throw error;
    schema = null; // the log, or a right, is gone: assume the worst
    followed = session.number;
    return sleep(RETRY_MS).then(() => true);
  }
}

/** Returns whether the tree or the user's rights have changed. */
async function readSession() {
  const before = JSON.stringify([session.number, session.rights]);
  const { number, rights, read_only: readOnly, time } = await call('session');
  const skew = time / 1000 - Date.now();
  const status = await call('status');
  Object.assign(session, { number, rights, readOnly, skew, status, outage: null });
  return before !== JSON.stringify([number, rights]);
}

/**
 * Never returns. Calls back about once a second, and at once after a change.
 * @param {(changed: boolean) => void} onTick
 */
export async function follow(onTick) {
  let afresh = true;
  for (;;) {
    const watchdog = setTimeout(() => {
      session.outage = new Failure({ code: 'TIMED_OUT', message: 'it does not answer' });
      onTick(false);
    }, PATIENCE_MS);
    try {
      if (afresh) schema = null;
      const doubtful = afresh || await wait();
      const wasOut = Boolean(session.outage);
      const changed = await readSession() || doubtful || wasOut;
      if (afresh) followed = session.number;
      clearTimeout(watchdog);
      afresh = false;
      onTick(changed);
      if (changed) await sleep(BURST_MS);
    } catch (error) {
      clearTimeout(watchdog);
      session.outage = asFailure(error);
      afresh = true;
      onTick(false);
      await sleep(RETRY_MS);
    }
    if (document.hidden) {
      await shownAgain();
      afresh = true;
    }
  }
}
