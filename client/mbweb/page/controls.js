// The control that suits each type of value. Each gives back words as `mbctl set` takes them, and
// leaves all checking to the daemon.

import { MARK } from './api.js';
import { h } from './dom.js';
import { isHidden, isReference, isTrue, textOf, wordsOf } from './format.js';
import { button, iconButton } from './widgets.js';

/**
 * @typedef {import('./api.js').Definition} Definition
 * @typedef {{element: HTMLElement, words: () => string[], isList?: boolean, hint?: string}} Control
 */

/**
 * How the types that are not kept as a STRING are. A file may give a value another.
 * @type {Record<string, string>}
 */
const DATA_TYPES = {
  DWORD: 'DWORD', BOOL: 'DWORD', EXPANDSZ: 'EXPANDSZ', list: 'MULTISZ', MULTISZ: 'MULTISZ',
  MIMEMAP: 'MULTISZ', BINARY: 'BINARY', NTACL: 'BINARY', IPSECLIST: 'BINARY',
};
const UNITS = { duration: ['ms', 's', 'm', 'h', 'd'], size: ['KiB', 'MiB', 'GiB'] };
const PLAIN = { class: 'mono', 'aria-label': 'Value', autocomplete: 'off', spellcheck: 'false' };

/** @param {string} text @param {Record<string, string>} [attributes] @returns {Control} */
function line(text, attributes = {}) {
  const element = h('input', { ...PLAIN, ...attributes });
  element.value = text;
  return { element, words: () => [element.value] };
}

/**
 * In an area of one row, Enter submits as it does in an input.
 * @param {string} text
 * @param {number} rows
 * @returns {Control}
 */
function area(text, rows) {
  const onkeydown = (/** @type {KeyboardEvent} */ event) => {
    const submits = event.ctrlKey || event.metaKey || (rows === 1 && !event.shiftKey);
    if (event.key !== 'Enter' || !submits || event.isComposing) return;
    event.preventDefault();
    element.form?.requestSubmit();
  };
  const element = h('textarea', { ...PLAIN, rows, onkeydown });
  element.value = text;
  const untouched = element.value; // which has lost any carriage returns
  return { element, words: () => [element.value === untouched ? text : element.value] };
}

/** @param {string} text @param {string[]} choices @returns {Control} */
function choice(text, choices) {
  const all = text && !choices.includes(text) ? [text, ...choices] : choices;
  const element = h('select', PLAIN,
    all.map((value) => h('option', { value, selected: value === text }, value)));
  return { element, words: () => [element.value] };
}

/**
 * A value that stays true keeps its spelling, such as "yes".
 * @param {string} text
 * @param {string[]} spellings of true and false
 * @returns {Control}
 */
function truth(text, spellings) {
  const radios = spellings.map((value) => h('input', {
    type: 'radio', name: 'truth', value, checked: isTrue(value) === isTrue(text),
  }));
  const element = h('div', { class: 'segments', role: 'radiogroup', 'aria-label': 'Value' },
    radios.map((radio) => h('label', {}, radio, radio.value)));
  const chosen = () => spellings[radios[0].checked ? 0 : 1];
  const isValid = /^(true|false|yes|no|on|off|0|1)$/i.test(text);
  return { element, words: () => [isValid && isTrue(chosen()) === isTrue(text) ? text : chosen()] };
}

/**
 * Bits that have no name are kept.
 * @param {string} text
 * @param {Definition['flags']} flags
 * @returns {Control}
 */
function flagSet(text, flags) {
  const named = flags.filter((flag) => flag.mask);
  const word = text.split('|').map((part) => part.trim())
    .reduce((sum, part) => sum | (named.find((flag) => flag.name === part)?.mask ?? +part), 0);
  const isSet = (/** @type {{mask: number}} */ { mask }) => (word & mask) >>> 0 === mask;
  const unnamed = named.filter(isSet).reduce((rest, { mask }) => rest & ~mask, word) >>> 0;
  const boxes = named.map((flag) => h('input', { type: 'checkbox', checked: isSet(flag) }));
  const element = h('div', { class: 'flags', role: 'group', 'aria-label': 'Flags' },
    named.map((flag, index) => h('label', 'mono', boxes[index], flag.name)));
  const words = () => {
    if (boxes.every((box) => box.checked === box.defaultChecked)) return [text || '0'];
    const names = named.filter((_, index) => boxes[index].checked).map((flag) => flag.name);
    return [[...names, ...(unnamed ? [unnamed] : [])].join(' | ') || '0'];
  };
  return { element, words, hint: unnamed ? `The unnamed bits ${unnamed} are kept.` : '' };
}

/** @param {string} text @param {string[]} units @returns {Control} */
function quantity(text, units) {
  const input = /** @type {HTMLInputElement} */ (line(text).element);
  const setUnit = (/** @type {string} */ unit) => {
    const number = input.value.replace(/[a-z\s]*$/i, '');
    const isCompound = /[a-z]/i.test(number) && number !== input.value; // as 1h30m is
    if (isCompound) input.select();
    else input.value = (number || '1') + unit;
    input.focus();
  };
  const element = h('div', 'quantity', input,
    units.map((unit) => button(unit, () => setUnit(unit), { style: 'mono' })));
  return { element, words: () => [input.value] };
}

/** @param {string[]} items @param {(text: string) => Control} makeItem @returns {Control} */
function list(items, makeItem) {
  /** @type {Set<Control>} */
  const controls = new Set();
  const rows = h('div', 'rows');
  const adder = button('Add an item', () => addRow('').focus(), { icon: 'add' });

  function addRow(/** @type {string} */ text) {
    const control = makeItem(text);
    const row = h('div', 'row', control.element, iconButton('close', 'Remove the item', () => {
      controls.delete(control);
      row.remove();
      adder.focus();
    }));
    controls.add(control);
    rows.append(row);
    return control.element;
  }

  (items.length ? items : ['']).forEach(addRow);
  const words = () => [...controls].flatMap((control) => control.words()).filter(Boolean);
  return { element: h('div', 'list', rows, adder), words, isList: true };
}

/** @param {string} text @returns {Control} */
function hex(text) {
  const { element, words } = area(text, 4);
  return { element, words: () => [words()[0].replace(/\s/g, '')], hint: 'Bytes in hex.' };
}

/**
 * @param {import('./settings.js').Setting} setting
 * @param {?import('./format.js').Shown} present what the control starts from
 * @returns {Control}
 */
export function controlFor({ definition, record }, present) {
  const isAsDefined = definition && (!record || record.marks & MARK.unfit ||
    record.type === (DATA_TYPES[definition.type] ?? 'STRING'));
  const type = ((isAsDefined ? definition : record)?.type ?? 'STRING').toLowerCase();
  const start = present && isReference(present) ? textOf(present) : present;
  const words = start && !isHidden(start) ? wordsOf(start) : [];
  const text = words[0] ?? '';
  const choices = definition?.choices ?? [];
  const textControl = (/** @type {string} */ value) =>
    (choices.length ? choice(value, choices) : area(value, 1));

  // Whatever its result has to be, a reference is free text.
  if (isReference(present)) {
    return ['list', 'multisz', 'mimemap'].includes(type) ? list(words, (item) => area(item, 1))
      : area(text, type === 'json' ? 6 : 1);
  }
  switch (type) {
    case 'bool':
    case 'boolean':
      return truth(text, definition?.type === 'BOOL' ? ['TRUE', 'FALSE'] : ['true', 'false']);
    case 'dword':
      if (definition?.flags.length) return flagSet(text, definition.flags);
      return line(text, { inputmode: 'numeric' });
    case 'int':
    case 'float':
      return line(text, { inputmode: 'decimal' });
    case 'duration':
    case 'size':
      return quantity(text, UNITS[type]);
    case 'json':
      return { ...area(text, 6), hint: 'Any JSON value.' };
    case 'list':
    case 'multisz':
    case 'mimemap':
      return list(words, textControl);
    case 'binary':
    case 'ntacl':
    case 'ipseclist':
      return hex(text);
    default:
      return textControl(text);
  }
}
