// Keys side by side, with what differs from the first of them marked.

import { asFailure } from '../api.js';
import { classes, h, update } from '../dom.js';
import { staging } from '../staging.js';
import { editValue } from '../editor.js';
import {
  count, isHidden, isReference, lacksResult, remark, sentence, showValue, wordsOf,
} from '../format.js';
import { childOf, lastName, parentOf, same, viewUrl } from '../paths.js';
import { may } from '../session.js';
import { byName, loadKey, settingOf } from '../settings.js';
import { badge, blank, heading, iconButton, keyLink, keyPicker, notice } from '../widgets.js';

/** @typedef {import('../settings.js').Key} Key */

const MOST_KEYS = 8;

/** Kept from one comparison to the next. */
let onlyDifferences = false;

/** @param {string[]} paths */
function show(paths) {
  location.hash = viewUrl('compare', paths.map((path) => ['key', path]));
}

/**
 * The value in force, or the one that is staged.
 * @param {Key} key
 * @param {string} name
 */
const shownAt = (key, name) =>
  staging.find(key.path, name)?.after ?? key.settings.get(name)?.record;

/**
 * Equal for equal values. Secrets are not fetched, so only the same key's are known to be equal.
 * @param {Key} key @param {string} name
 */
function fingerprint(key, name) {
  const record = shownAt(key, name);
  if (!record) return '';
  if (!isHidden(record)) return JSON.stringify(wordsOf(record));
  if (lacksResult(record)) return `no result of ${JSON.stringify(record.reference)}`;
  if (isReference(record)) return `secret result at ${key.path}`; // each key has its own
  const origin = !staging.find(key.path, name) && key.settings.get(name)?.record?.origin;
  return `secret of ${origin || key.path}`;
}

/** @param {Key} key @param {string} name */
function showSource(key, name) {
  const { source, record } = key.settings.get(name) ?? {};
  if (source === 'inherited') return `from ${record?.origin}`;
  return source === 'own' ? 'set here' : source === 'default' && 'default';
}

/** @param {import('../paths.js').Route} route @returns {import('../main.js').View} */
export function compareView(route) {
  const paths = route.query.getAll('key').slice(0, MOST_KEYS);
  const body = h('div');
  const toggle = h('input', {
    type: 'checkbox', checked: onlyDifferences,
    onchange: () => {
      onlyDifferences = toggle.checked;
      draw();
    },
  });
  const besideLast = childOf(parentOf(paths.at(-1) ?? '/'), '');
  const picker = keyPicker({ label: 'Add a key', action: 'Add', value: besideLast },
    (path) => show([...paths.filter((one) => !same(one, path)), path]));

  /** @type {Key[]} */
  let keys = [];
  /** @type {{path: string, message: string}[]} */
  let failures = [];

  /** @param {string} path */
  const remover = (path) => iconButton('close', `Remove ${path}`,
    () => show(paths.filter((one) => !same(one, path))));

  /** @param {number} column @param {string} name */
  function showCell(column, name) {
    const key = keys[column];
    const staged = staging.find(key.path, name);
    const record = shownAt(key, name);
    const differs = fingerprint(key, name) !== fingerprint(keys[0], name);
    const bothSecret = [key, keys[0]].every((one) => fingerprint(one, name).startsWith('secret'));
    const mayEdit = may('write', key.path) && !staging.isDeleted(key.path) && settingOf(key, name);
    return h('td', classes(differs && 'differs'), h('div', 'cell',
      h('div', {},
        record ? showValue(record) : remark('no value'),
        h('div', 'source',
          staged ? badge(staged.after ? 'to be set' : 'to be unset', 'warn')
            : showSource(key, name),
          differs && h('span', bothSecret ? '' : 'unseen',
            bothSecret ? ', may differ' : ', differs'))),
      mayEdit && iconButton('edit', `Edit ${name} at ${key.path}`,
        () => editValue(keys[column], name))));
  }

  /** @param {string[]} names */
  function showTable(names) {
    const columns = keys.map(({ path }) => h('th', { scope: 'col' }, h('div', 'cell',
      h('div', {}, keyLink(path, lastName(path)), h('div', 'source', path)), remover(path))));
    const rows = names.map((name) => h('tr', { 'data-name': name },
      h('th', { scope: 'row', class: 'name' }, name),
      keys.map((_, column) => showCell(column, name))));
    return h('div', 'card scrolls', h('table', 'comparison',
      h('thead', {}, h('tr', {}, h('th', { scope: 'col' }, 'Property'), columns)),
      h('tbody', {}, rows)));
  }

  function draw() {
    const named = keys.flatMap((key) => [...key.settings.values()]
      .filter(({ record, name }) => record || staging.find(key.path, name))
      .map(({ name }) => name));
    const names = [...new Set(named)].sort(byName);
    const differing = names.filter((name) =>
      keys.some((key) => fingerprint(key, name) !== fingerprint(keys[0], name)));
    update(body,
      failures.map(({ path, message }) =>
        notice('warn', h('div', 'cell', h('span', 'said', sentence(message)), remover(path)))),
      keys.length > 1 && h('p', 'summary',
        h('strong', {}, `${differing.length} of ${count(names.length, 'value')}`),
        differing.length === 1 ? ' differs from ' : ' differ from ',
        h('span', 'path', keys[0].path)),
      keys.length > 0 ? showTable(onlyDifferences && keys.length > 1 ? differing : names)
        : blank('columns', 'Choose keys to compare',
          'Add two or more, such as staging and production. Each is compared with the first.'));
  }

  async function load() {
    const results = await Promise.all(paths.map((path) => loadKey(path).catch((error) => {
      if (asFailure(error).isOutage) throw error;
      return { path, message: asFailure(error).message };
    })));
    keys = results.flatMap((result) => ('settings' in result ? [result] : []));
    failures = results.flatMap((result) => ('settings' in result ? [] : [result]));
    draw();
  }

  const element = h('div', 'view wide',
    heading('Compare keys', 'What is in force at each key, whether set there or inherited.'),
    h('div', 'toolbar',
      paths.length < MOST_KEYS ? picker : remark(`At most ${MOST_KEYS} keys can be compared.`),
      paths.length > 1 && h('label', 'check', toggle, 'Only differences')),
    body);
  return { title: 'Compare', element, load };
}
