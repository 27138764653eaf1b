// The control that suits each type of value. Each gives back words as `mbctl set` takes them, and
// leaves all checking to the daemon.

import { MARK } from './api.js';
import { h } from './dom.js';
import { isHidden, isTrue, wordsOf } from './format.js';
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
 * A text area turns every line end into LF. This follows its edits, so that the line ends that were
 * there stay as they were, and new ones are like the first.
 * @param {HTMLTextAreaElement} element
 * @param {string} text
 */
function keepLineEnds(element, text) {
  const lineEnd = /\r\n?|\n/.exec(text)?.[0] ?? '\n';
  let units = [...text.match(/\r\n|[^]/g) ?? []], shown = element.value;
  element.addEventListener('input', () => {
    const now = element.value, most = Math.min(shown.length, now.length);
    const mostAtEnd = Math.min(most, now.length - element.selectionEnd);
    let start = 0, end = 0;
    while (end < mostAtEnd && shown.at(-1 - end) === now.at(-1 - end)) end++;
    while (start + end < most && shown[start] === now[start]) start++;
    const typed = now.slice(start, now.length - end).split('');
    units = [...units.slice(0, start), ...typed.map((unit) => (unit === '\n' ? lineEnd : unit)),
      ...units.slice(units.length - end)];
    shown = now;
  });
  return () => [units.join('')];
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
  const element = h('textarea', {
    ...PLAIN, class: rows === 1 ? 'mono line' : 'mono', onkeydown,
    rows: Math.max(rows, text.split('\n').length), // for a browser that does not size it
  });
  element.value = text;
  return { element, words: keepLineEnds(element, text) };
}

/** @param {string} text @param {string[]} choices @returns {Control} */
function choice(text, choices) {
  const all = choices.includes(text) ? choices : [text, ...choices];
  const element = h('select', { ...PLAIN, required: !choices.includes('') },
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
    type: 'radio', name: 'truth', value, required: true,
    checked: text !== '' && isTrue(value) === isTrue(text),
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
  /** @type {WeakMap<Element, Control>} */
  const controls = new WeakMap();
  const rows = h('div', 'rows');
  const adder = button('Add an item', () => {
    const row = makeRow('');
    rows.append(row);
    controls.get(row)?.element.focus();
  }, { icon: 'add' });

  /**
   * Each line that is pasted becomes an item.
   * @param {InputEvent} event
   * @param {Element} row
   */
  function splitLines(event, row) {
    const field = event.target;
    if (!(field instanceof HTMLTextAreaElement) || !/[\r\n]/.test(event.data ?? '')) return;
    event.preventDefault();
    const { value, selectionStart, selectionEnd } = field;
    const lines = (event.data ?? '').split(/[\r\n]+/);
    lines[0] = value.slice(0, selectionStart) + lines[0];
    lines[lines.length - 1] += value.slice(selectionEnd);
    const made = lines.filter(Boolean).map(makeRow);
    row.replaceWith(...made);
    (controls.get(made[made.length - 1])?.element ?? adder).focus();
  }

  /** @param {string} text @returns {HTMLElement} */
  function makeRow(text) {
    const control = makeItem(text);
    // The neighbour moves, since a row that is moved would lose the focus.
    /** @type {HTMLElement} */
    const row = h('div', 'row', control.element,
      iconButton('up', 'Move the item up', () =>
        row.previousSibling && row.after(row.previousSibling)),
      iconButton('down', 'Move the item down', () =>
        row.nextSibling && row.before(row.nextSibling)),
      iconButton('close', 'Remove the item', () => {
        row.remove();
        adder.focus();
      }));
    row.addEventListener('beforeinput', (event) => splitLines(event, row));
    controls.set(row, control);
    return row;
  }

  rows.append(...(items.length ? items : ['']).map(makeRow));
  rows.querySelector('select')?.removeAttribute('required'); // or a list could not stay empty
  const words = () =>
    [...rows.children].flatMap((row) => controls.get(row)?.words() ?? []).filter(Boolean);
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
  const words = present && !isHidden(present) ? wordsOf(present) : [];
  const text = words[0] ?? '';
  const choices = definition?.choices ?? [];
  const textControl = (/** @type {string} */ value) =>
    (choices.length ? choice(value, choices) : area(value, 1));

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

/**
 * For the text of a reference, which is text whatever its result is.
 * @param {Control} plain the control for a value of the same property
 * @param {string[]} words
 */
export function referenceControl(plain, words) {
  return plain.isList ? list(words, (text) => area(text, 1)) : area(words[0] ?? '', 1);
}
