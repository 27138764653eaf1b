// The changes that the user has gathered and not yet committed. They outlast a reload of the tab,
// except for secrets, which are never stored.

import { ATTRIBUTE } from './api.js';
import { isWithin, parentOf, same } from './paths.js';

/**
 * The first group of members goes to mbweb, whose commit.c explains `old` and `since`. The second
 * is for showing the change.
 * @typedef {{
 *   kind: 'set' | 'unset' | 'add' | 'delete', path: string, property?: string, words?: string[],
 *   header?: string[], key_type?: string, old?: import('./api.js').Data, since: string,
 *   is_reference?: boolean,
 *   before?: ?import('./api.js').ValueRecord, after?: import('./format.js').Shown,
 * }} Staged
 */

// Under another key, a tab that is open during an upgrade would lose its changes.
const STORAGE_KEY = 'draft';

/** @type {Staged[]} */
let changes = JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? '[]');

let onChange = () => {};

/** @param {Staged} change */
const isSecret = (change) => Boolean((change.after?.attributes ?? 0) & ATTRIBUTE.secure);

let isStored = true;

/** @param {Staged[]} next */
function replaceAll(next) {
  changes = next;
  isStored = !changes.some(isSecret);
  try {
    sessionStorage.setItem(STORAGE_KEY, JSON.stringify(changes.filter((one) => !isSecret(one))));
  } catch {
    sessionStorage.removeItem(STORAGE_KEY); // too large for the browser's storage
    isStored = false;
  }
  onChange();
}

addEventListener('beforeunload', (event) => {
  if (!isStored) event.preventDefault();
});

export const staging = {
  /** @returns {readonly Staged[]} */
  get changes() {
    return changes;
  },

  /** @param {() => void} listener */
  listen(listener) {
    onChange = listener;
  },

  /**
   * The change to a value, or without a name, to the key itself.
   * @param {string} path
   * @param {string} [property]
   */
  find(path, property = '') {
    return changes.find((one) => same(one.path, path) && (one.property ?? '') === property);
  },

  /** @param {string} path */
  isAdded: (path) => changes.some((one) => one.kind === 'add' && same(one.path, path)),

  /** @param {string} path */
  isDeleted: (path) => changes.some((one) => one.kind === 'delete' && isWithin(path, one.path)),

  /**
   * The new keys directly below a key.
   * @param {string} path
   */
  addedBelow: (path) => changes
    .filter((one) => one.kind === 'add' && same(parentOf(one.path), path)).map((one) => one.path),

  /**
   * Takes the place of an earlier change to the same thing.
   * @param {Staged} change
   */
  stage(change) {
    const earlier = staging.find(change.path, change.property);
    if (change.kind === 'delete') {
      replaceAll([...changes.filter((one) => !isWithin(one.path, change.path)), change]);
    } else {
      replaceAll(earlier ? changes.map((one) => (one === earlier ? change : one))
        : [...changes, change]);
    }
  },

  /**
   * A new key takes along all that was to be in it.
   * @param {string} path
   * @param {string} [property]
   */
  discard(path, property) {
    const change = staging.find(path, property);
    replaceAll(changes.filter((one) =>
      one !== change && !(change?.kind === 'add' && isWithin(one.path, path))));
  },

  /** @param {readonly Staged[]} done */
  remove(done) {
    replaceAll(changes.filter((one) => !done.includes(one)));
  },
};

/** @param {readonly Staged[]} staged */
export function forServer(staged) {
  return staged.map((change) => ({ ...change, before: undefined, after: undefined }));
}
