// Keys side by side. The daemon compares each with the first, and what differs is marked.

import { MARK, asFailure, call, readRecord } from '../api.js';
import { sides } from '../changes.js';
import { classes, h, update } from '../dom.js';
import { editValue, mayEdit, promoteValue, showEditBadge } from '../editor.js';
import { edits } from '../edits.js';
import { count, isLong, remark, sentence, showReference, showValue } from '../format.js';
import { childOf, lastName, parentOf, same, viewUrl } from '../paths.js';
import { byName, loadKey, settingOf } from '../settings.js';
import { blank, button, heading, iconButton, keyLink, keyPicker, notice } from '../widgets.js';

/**
 * @typedef {import('../api.js').Comparison} Comparison
 * @typedef {{key: import('../settings.js').Key, values: Map<string, Comparison>}} Column
 */

const MOST_KEYS = 8;

/** Kept from one comparison to the next. */
let onlyDifferences = false;

/** @param {string[]} paths */
function show(paths) {
  location.hash = viewUrl('compare', paths.map((path) => ['key', path]));
}

/** @param {?import('../api.js').ValueRecord} record */
function sourceOf(record) {
  if (!record) return '';
  if (record.marks & MARK.default) return 'default';
  return record.origin ? `from ${record.origin}` : 'set here';
}

/**
 * The first key's value is shown beside it, unless that alone would not tell the two apart.
 * @param {Comparison} comparison
 */
function showDifference({ old, new: now, parts }) {
  const [first, own] = [old && readRecord(old), now && readRecord(now)];
  if (!own) return remark('no value');
  const isObscure = first && (parts.length > 0 || isLong(first) || isLong(own) ||
    showValue(first).textContent?.trim() === showValue(own).textContent?.trim() ||
    String(own.value).includes('\n'));
  return isObscure && own.value !== null ? h('div', 'sides', sides(first, own, parts))
    : [showValue(own, { whole: true }), showReference(own)];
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
  const without = (/** @type {string} */ path) => paths.filter((one) => !same(one, path));
  const besideLast = childOf(parentOf(paths.at(-1) ?? '/'), '');
  const picker = keyPicker({ label: 'Add a key', action: 'Add', value: besideLast },
    (path) => show([...without(path), path]));

  /** @type {Column[]} */
  let columns = [];
  /** @type {{path: string, message: string}[]} */
  let failures = [];

  /** @param {string} path */
  const remover = (path) => iconButton('close', `Remove ${path}`, () => show(without(path)));

  /** @param {number} index @param {string} name */
  const resultAt = (index, name) =>
    (index > 0 && columns[index].values.get(name)?.result) || 'equal';

  /** @param {number} index @param {string} name */
  function showCell(index, name) {
    const { key, values } = columns[index];
    const comparison = values.get(name);
    const record = comparison?.new ? readRecord(comparison.new) : null;
    const result = resultAt(index, name);
    const edit = edits.find(key.path, name);
    const isEditable = mayEdit(key.path) && settingOf(key, name);
    const promote = () => promoteValue(columns[0].key, columns[index].key, name);
    return h('td', classes(result === 'different' && 'differs'), h('div', 'cell',
      h('div', {},
        comparison && result === 'different' ? showDifference(comparison)
          : record ? [showValue(record), showReference(record)] : remark('no value'),
        h('div', 'source', sourceOf(record),
          result === 'unknown' && ', may differ',
          result === 'different' && h('span', 'unseen', ', differs')),
        edit && h('div', 'planned', showEditBadge(edit), edit.after && showValue(edit.after))),
      h('div', 'actions',
        isEditable && !edit && result !== 'equal' && iconButton('arrow',
          `Promote ${name} from ${columns[0].key.path} to ${key.path}`, promote,
          `promote ${index} ${name}`),
        edit && isEditable && iconButton('undo', `Discard the edit of ${name} at ${key.path}`,
          () => edits.remove([edits.find(key.path, name)]), `promote ${index} ${name}`),
        isEditable && iconButton('edit', `Edit ${name} at ${key.path}`,
          () => editValue(columns[index].key, name)))));
  }

  /** @param {string[]} names */
  function showTable(names) {
    const heads = columns.map(({ key: { path } }, index) => h('th', { scope: 'col' },
      h('div', 'cell',
        h('div', {}, keyLink(path, lastName(path)), h('div', 'source', path),
          index > 0 && button('Make first', () => show([path, ...without(path)]),
            { style: 'quiet', focus: `first ${path}` })),
        remover(path))));
    const rows = names.map((name) => h('tr', { 'data-name': name },
      h('th', { scope: 'row', class: 'name' }, name),
      columns.map((_, index) => showCell(index, name))));
    return h('div', 'card scrolls', h('table', 'comparison',
      h('thead', {}, h('tr', {}, h('th', { scope: 'col' }, 'Property'), heads)),
      h('tbody', {}, rows)));
  }

  function draw() {
    const names = [...new Set(columns.flatMap(({ values }) => [...values.keys()]))].sort(byName);
    const having = (/** @type {string[]} */ ...results) => names.filter((name) =>
      columns.some((_, index) => results.includes(resultAt(index, name))));
    const [differing, unequal] = [having('different').length, having('different', 'unknown')];
    update(body,
      failures.map(({ path, message }) =>
        notice('warn', h('div', 'cell', h('span', 'said', sentence(message)), remover(path)))),
      columns.length > 1 && h('p', 'summary',
        h('strong', {}, `${differing} of ${count(names.length, 'value')}`),
        differing === 1 ? ' differs from ' : ' differ from ',
        h('span', 'path', columns[0].key.path),
        unequal.length > differing && `, and ${unequal.length - differing} may`),
      columns.length > 0 ? showTable(onlyDifferences && columns.length > 1 ? unequal : names)
        : blank('columns', 'Choose keys to compare',
          'Add two or more, such as staging and production. Each is compared with the first.'));
  }

  /** One after the other, since the first that can be read is the measure. */
  async function load() {
    /** @type {Column[]} */
    const read = [];
    const failed = [];
    for (const path of paths) {
      try {
        const key = await loadKey(path);
        const all = await call('compare', { from: read[0]?.key.path ?? path, to: path });
        read.push({ key, values: new Map(all.map((one) => [one.property, one])) });
      } catch (error) {
        if (asFailure(error).isOutage) throw error;
        failed.push({ path, message: asFailure(error).message });
      }
    }
    [columns, failures] = [read, failed];
    draw();
  }

  const lead = 'What is in force at each key. An arrow promotes the first key’s value to another.';
  const element = h('div', 'view wide', heading('Compare keys', lead),
    h('div', 'toolbar',
      paths.length < MOST_KEYS ? picker : remark(`At most ${MOST_KEYS} keys can be compared.`),
      paths.length > 1 && h('label', 'check', toggle, 'Only differences')),
    body);
  return { title: 'Compare', element, load };
}
