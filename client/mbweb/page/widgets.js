// The small parts that several views are made of.

import { asFailure, call, isError } from './api.js';
import { byId, classes, h, update } from './dom.js';
import { legible, sentence } from './format.js';
import { icon } from './icons.js';
import { childOf, fold, keyUrl, namesOf, pathOf } from './paths.js';
import { may, roots } from './session.js';

/**
 * @typedef {import('./dom.js').Content} Content
 * @typedef {import('./icons.js').IconName} IconName
 * @typedef {'good' | 'warn' | 'bad' | 'accent' | 'plain'} Tone
 */

const TOAST_MS = 5000;
const MOST_SUGGESTIONS = 100;

/** @type {Record<string, string>} */
const ROUTES = { edit: 'hand edit', adopt: 'adopted file', start: 'start-up' };

/** @type {Record<string, Tone>} */
const TONES = {
  applied: 'good', approved: 'good', well: 'good', partial: 'warn', ignored: 'warn',
  warning: 'warn', refused: 'warn', checking: 'accent', behind: 'warn', silent: 'warn',
  rejected: 'bad', failed: 'bad', error: 'bad', baking: 'accent', rolling: 'accent',
  committing: 'accent', committed: 'good', ending: 'warn', stopped: 'warn', unknown: 'bad',
};

/**
 * @param {string} label
 * @param {() => unknown} onclick
 * @param {{icon?: IconName, style?: string, focus?: string}} [options]
 */
export function button(label, onclick, options = {}) {
  return h('button', {
    type: 'button', class: classes('button', options.style), onclick,
    'data-focus': options.focus ?? label,
  }, options.icon && icon(options.icon), label);
}

/** @param {IconName} name @param {string} label @param {() => unknown} onclick */
export function iconButton(name, label, onclick, focus = label) {
  return h('button', {
    type: 'button', class: 'icon-button', title: label, 'aria-label': label, 'data-focus': focus,
    onclick,
  }, icon(name));
}

/** @param {string} label @param {string} href @param {IconName} name */
export const linkButton = (label, href, name) =>
  h('a', { class: 'button', href, 'data-focus': label }, icon(name), label);

/** @param {string} text @param {Tone} [tone] */
export const badge = (text, tone = 'plain') => h('span', `badge ${tone}`, text);

/** @param {string} result one of the daemon's words for how something went */
export const resultBadge = (result) => badge(result, TONES[result]);

/** @param {Omit<import('./api.js').Authored, 'total'>} authored @param {Content[]} more */
export function byline({ user, login, host, program, route }, ...more) {
  return h('p', 'byline',
    user && h('strong', {}, user),
    login && h('span', {}, 'for ', h('strong', {}, login)),
    host && h('span', {}, 'on ', h('strong', {}, host)),
    program && route !== 'edit' && h('span', {}, `with ${program}`),
    route !== 'api' && badge(ROUTES[route] ?? route, 'accent'), ...more);
}

/**
 * A link if the user may read the key.
 * @param {string} path
 * @param {Content} [label]
 * @param {string[][]} [parameters]
 */
export function keyLink(path, label = legible(path), parameters = []) {
  return may('read', path)
    ? h('a', { class: 'path', href: keyUrl(path, parameters), 'data-focus': `key ${path}` }, label)
    : h('span', 'path', label);
}

/** @param {Tone} tone @param {Content[]} content */
export function notice(tone, ...content) {
  const name = tone === 'good' ? 'check' : tone === 'bad' || tone === 'warn' ? 'alert' : 'info';
  return h('div', { class: `notice ${tone}`, role: tone === 'bad' && 'alert' },
    icon(name), h('div', {}, ...content));
}

/** @param {import('./api.js').Failure} failure */
export const failureNotice = (failure) => notice('bad', h('p', 'said', sentence(failure.message)));

/** @param {import('./api.js').Problem} problem */
export function problemNotice(problem, withPlace = true) {
  const place = withPlace ? [problem.path, problem.property].filter(Boolean) : [];
  return notice(isError(problem) ? 'bad' : 'warn',
    h('p', 'said', sentence([...place, problem.message].join(': '))));
}

/**
 * What a view shows in place of a list.
 * @param {IconName} name
 * @param {string} title
 * @param {Content[]} content
 */
export const blank = (name, title, ...content) =>
  h('div', 'blank', icon(name), h('h2', {}, title), h('p', {}, ...content));

/** @param {string} title @param {Content} lead @param {Content[]} tools */
export function heading(title, lead, ...tools) {
  return h('header', 'heading',
    h('div', {}, h('h1', {}, title), h('p', 'lead', lead)), h('div', 'tools', ...tools));
}

/** @param {string[]} columns @param {Content[][]} rows */
export function table(columns, rows) {
  return h('div', 'scrolls', h('table', {},
    h('thead', {}, h('tr', {}, columns.map((column) => h('th', { scope: 'col' }, column)))),
    h('tbody', {}, rows.map((cells) => h('tr', {}, cells.map((cell) => h('td', {}, cell)))))));
}

/** @param {string} label @param {HTMLElement} control @param {string} [style] */
export const field = (label, control, style) =>
  h('label', classes('field', style), h('span', {}, label), control);

/** @param {string} text */
export function toast(text) {
  const element = h('div', 'toast', icon('check'), text);
  byId('toasts').append(element);
  setTimeout(() => element.remove(), TOAST_MS);
}

/** @param {string} parent */
async function pathsBelow(parent) {
  if (!may('read', parent)) return roots();
  try {
    return (await call('names', { path: parent })).map((name) => childOf(parent, name));
  } catch (error) {
    asFailure(error);
    return [];
  }
}

/**
 * A form for a key's path, which suggests the keys that begin with what is typed.
 * @param {{label: string, action: string, value?: string}} options
 * @param {(path: string) => void} onPick
 * @param {Content[]} fields any others that the form has
 */
export function keyPicker({ label, action, value = '' }, onPick, ...fields) {
  const options = h('datalist', { id: 'picker-keys' });
  /** @type {?{parent: string, paths: Promise<string[]>}} */
  let listing = null;
  const complete = async () => {
    const typed = input.value;
    const parent = pathOf(namesOf(typed.replace(/[^/\\]*$/, '')));
    if (listing?.parent !== parent) listing = { parent, paths: pathsBelow(parent) };
    const start = fold(pathOf(namesOf(typed)));
    const paths = (await listing.paths).filter((path) => fold(path).startsWith(start));
    if (typed !== input.value) return;
    update(options, paths.slice(0, MOST_SUGGESTIONS).map((path) => h('option', { value: path })));
  };
  const input = h('input', {
    class: 'mono', value, list: options.id, placeholder: '/path/to/key', required: true,
    autocomplete: 'off', spellcheck: 'false', 'data-focus': 'picker',
    oninput: complete, onfocus: complete, onblur: () => (listing = null),
  });
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    onPick(pathOf(namesOf(input.value.trim())));
  };
  return h('form', { class: classes('picker', fields.length > 0 && 'filters'), onsubmit },
    field(label, input), options, ...fields, h('button', 'button', action));
}
