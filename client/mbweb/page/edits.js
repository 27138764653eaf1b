// The edits that the user has made and not yet committed, and their commit. They outlast a reload
// of the tab, except for secrets, which are never stored.

import { ATTRIBUTE, Failure, asFailure, call, checked } from './api.js';
import { isWithin, parentOf, same } from './paths.js';
import { may } from './session.js';

/**
 * mbweb's commit.c explains `old`, `since` and `sources`. `after` is only for showing the edit.
 * @typedef {{old?: import('./api.js').Data, since: string}} Basis
 * @typedef {Basis & {
 *   kind: 'set' | 'refer' | 'unset' | 'promote' | 'add' | 'delete', path: string,
 *   property?: string, words?: string[], header?: string[], key_type?: string, from?: string,
 *   sources?: (Basis & {path: string, property: string})[], after?: import('./format.js').Shown,
 * }} Edit
 *
 * @typedef {'commit' | 'trial' | 'draft'} Way
 * @typedef {{message: string, way: Way, name: string, duration: string}} Details
 */

const STORAGE_KEY = 'edits';
const SMALL_CHARACTERS = 2000; // the storage has room for a whole commit of such edits

/** @type {Details} */
const NO_DETAILS = { message: '', way: 'commit', name: '', duration: '15m' };

/**
 * `unkept` has the edits that a reload has dropped.
 * @type {{all: readonly Edit[], details: Details, isSending: boolean,
 *   unkept: {path: string, property?: string}[]}}
 */
const state = JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? 'null') ??
  { all: [], details: NO_DETAILS, isSending: false, unkept: [] };

/** @type {?Failure} */
let refusal = state.isSending
  ? new Failure({ code: 'OUTCOME_UNKNOWN', message: 'the page was left during the commit' }) : null;
state.isSending = false;

let onChange = () => {};

/** @param {Edit} edit */
const isSecret = (edit) => Boolean((edit.after?.attributes ?? 0) & ATTRIBUTE.secure);

/** @param {(edit: Edit) => boolean} isKept of the others, only the place is stored */
function storeSome(isKept) {
  const all = state.all.filter(isKept);
  const unkept = [...edits.unkept, ...state.all.filter((edit) => !isKept(edit))]
    .map(({ path, property }) => ({ path, property }));
  sessionStorage.removeItem(STORAGE_KEY);
  if (all.length + unkept.length === 0) return true;
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify({ ...state, all, unkept }));
    return true;
  } catch {
    return false; // too large for the browser's storage
  }
}

function store() {
  if (storeSome((edit) => !isSecret(edit))) return;
  storeSome((edit) => !isSecret(edit) && JSON.stringify(edit).length <= SMALL_CHARACTERS);
}

/**
 * Keys come before what is in them, and go last, in whatever order the edits were made.
 * @param {Edit} edit
 */
const rankOf = ({ kind, path }) => (kind === 'add' ? -1 / path.length : Number(kind === 'delete'));

/** @param {Edit[]} all */
function inOrder(all) {
  return all.sort((a, b) => rankOf(a) - rankOf(b));
}

/** @param {Edit[]} all */
function replaceAll(all) {
  if (state.isSending) return;
  state.all = inOrder(all);
  if (all.length === 0) [state.details, state.unkept] = [NO_DETAILS, []];
  refusal = null;
  store();
  onChange();
}

/** @param {readonly Edit[]} all */
const forServer = (all) => all.map((edit) => ({ ...edit, after: undefined }));

/** @param {readonly Edit[]} some */
const areAllowed = (some) =>
  some.every(({ kind, path }) => may('write', kind === 'delete' ? parentOf(path) : path));

/** @param {readonly Edit[]} some @returns {Way} */
const wayFor = (some) => (areAllowed(some) ? state.details.way : 'draft');

addEventListener('beforeunload', (event) => {
  if (state.all.length > 0) event.preventDefault();
});

export const edits = {
  get all() {
    return state.all;
  },

  /** While the daemon has them they cannot be taken back, so they cannot be altered either. */
  get isSending() {
    return state.isSending;
  },

  /** Why the last commit of these very edits failed. */
  get refusal() {
    return refusal;
  },

  /** Whether the user may commit them, and not only propose them. */
  get areAllowed() {
    return areAllowed(state.all);
  },

  /** @returns {Details} */
  get details() {
    return { ...state.details, way: wayFor(state.all) };
  },

  /** @param {Partial<Details>} some */
  setDetails(some) {
    state.details = { ...state.details, ...some };
    if (some.way) replaceAll([...state.all]); // which has them checked anew
    else store();
  },

  /** @returns {typeof state.unkept} */
  get unkept() {
    return state.unkept.filter(({ path, property }) => !edits.find(path, property));
  },

  /** @param {() => void} listener */
  listen(listener) {
    onChange = listener;
  },

  /**
   * The edit of a value, or without a name, of the key itself.
   * @param {string} path
   * @param {string} [property]
   */
  find(path, property = '') {
    return state.all.find((one) => same(one.path, path) && (one.property ?? '') === property);
  },

  /** @param {string} path */
  within: (path) => state.all.filter((one) => isWithin(one.path, path)),

  /** @param {string} path */
  isAdded: (path) => state.all.some((one) => one.kind === 'add' && same(one.path, path)),

  /** @param {string} path */
  isDeleted: (path) => state.all.some((one) => one.kind === 'delete' && isWithin(path, one.path)),

  /**
   * The new keys directly below a key.
   * @param {string} path
   */
  addedBelow: (path) => state.all
    .filter((one) => one.kind === 'add' && same(parentOf(one.path), path)).map((one) => one.path),

  /**
   * All the edits, with this one in the place of an earlier one of the same thing.
   * @param {Edit} edit
   */
  including(edit) {
    const earlier = edits.find(edit.path, edit.property);
    return inOrder(earlier ? state.all.map((one) => (one === earlier ? edit : one))
      : [...state.all, edit]);
  },

  /** @param {Edit} edit */
  add(edit) {
    replaceAll(edits.including(edit));
  },

  /** @param {readonly (Edit | undefined)[]} unwanted */
  remove(unwanted) {
    replaceAll(state.all.filter((one) => !unwanted.includes(one)));
  },

  /** Gives the outcome, or null after a refusal. */
  async send() {
    const { message, way, name, duration } = edits.details;
    [state.isSending, refusal] = [true, null];
    store();
    onChange();
    try {
      const outcome = checked(await call('commit', {
        edits: forServer(state.all), message, draft: way === 'draft' && name.trim(),
        for: way === 'trial' && duration.trim(),
      }));
      [state.all, state.details, state.unkept] = [[], NO_DETAILS, []];
      return outcome;
    } catch (error) {
      refusal = asFailure(error);
      return null;
    } finally {
      state.isSending = false;
      store();
      onChange();
    }
  },
};

/**
 * What the daemon says that some edits would do. Each problem has the edit that is at fault.
 * @param {readonly Edit[]} some
 * @param {{unconditional?: boolean}} [options] to pass over what others have changed meanwhile
 */
export async function preview(some, options = {}) {
  // The user's own name or duration may be unfinished.
  const way = { commit: {}, trial: { for: '1m' }, draft: { draft: crypto.randomUUID() } };
  const outcome = await call('preview',
    { edits: forServer(some), ...way[wayFor(some)], ...options });
  /** @type {(import('./api.js').Problem & {edit?: Edit})[]} */
  const problems = outcome.problems.map((one) => ({ ...one, edit: some[one.index ?? -1] }));
  return { ...outcome, problems };
}
