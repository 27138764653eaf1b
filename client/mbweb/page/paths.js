// Keys' paths, and the URLs of the views.

/**
 * Either slash separates.
 * @param {string} path
 */
export const namesOf = (path) => path.split(/[/\\]/).filter(Boolean);

/** @param {string[]} names */
export const pathOf = (names) => `/${names.join('/')}`;

/** @param {string} path @param {string} name */
export const childOf = (path, name) => pathOf([...namesOf(path), name]);

/**
 * The root is its own parent.
 * @param {string} path
 */
export const parentOf = (path) => pathOf(namesOf(path).slice(0, -1));

/** @param {string} path */
export const lastName = (path) => namesOf(path).at(-1) ?? '/';

/**
 * The paths from the root down to this one.
 * @param {string} path
 */
export function lineageOf(path) {
  const names = namesOf(path);
  return ['/', ...names.map((_, index) => pathOf(names.slice(0, index + 1)))];
}

/**
 * Names compare without regard to case.
 * @param {string} text
 */
export const fold = (text) => text.toLowerCase();

/** @param {string} a @param {string} b */
export const same = (a, b) => fold(a) === fold(b);

/**
 * Whether `path` is `top` or lies below it.
 * @param {string} path
 * @param {string} top
 */
export const isWithin = (path, top) => top === '/' || fold(`${path}/`).startsWith(fold(`${top}/`));

/** @param {string} view @param {string[][]} [parameters] pairs of a name and a value */
export function viewUrl(view, parameters = []) {
  const query = new URLSearchParams(parameters).toString().replaceAll('%2F', '/');
  return `#/${view}${query && '?'}${query}`;
}

/** @param {string} path @param {string[][]} [parameters] */
export const keyUrl = (path, parameters) =>
  viewUrl(`keys${pathOf(namesOf(path).map(encodeURIComponent))}`, parameters);

/**
 * With its id, the URL never leads to a later draft of the same name.
 * @param {string} name
 * @param {string} id
 */
export const draftUrl = (name, id) => viewUrl('drafts', [['name', name], ['id', id]]);

/** @typedef {{view: string, path: string | null, query: URLSearchParams}} Route */

/**
 * A URL that someone typed may have a bare "%".
 * @param {string} text
 */
function decode(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

/** @param {string} hash @returns {Route} */
export function parseRoute(hash) {
  const [, view, rest, query] = /^#?\/?([^/?]*)([^?]*)\??(.*)$/s.exec(hash) ?? [];
  const parameters = new URLSearchParams(query);
  const path = rest ? decode(rest) : parameters.get('path');
  return { view: view || 'keys', path: path && pathOf(namesOf(path)), query: parameters };
}
