// One key: its own values, those that it inherits, and the defaults. It may be as it was
// after an earlier change.

import { ATTRIBUTE, MARK, asFailure, call, readRecord } from '../api.js';
import { openDialog } from '../dialogs.js';
import { classes, h, update } from '../dom.js';
import { edits } from '../edits.js';
import {
  addKey, addValue, deleteKey, discard, editValue, mayEdit, showEditBadge, unsetValue,
} from '../editor.js';
import {
  isHidden, isLong, isNull, remark, sentence, showReference, showValue, wordsOf,
} from '../format.js';
import {
  childOf, fold, isWithin, keyUrl, lastName, lineageOf, parentOf, same, viewUrl,
} from '../paths.js';
import { may, roots, session } from '../session.js';
import { byName, loadKey } from '../settings.js';
import {
  badge, blank, button, failureNotice, iconButton, keyLink, linkButton, notice,
} from '../widgets.js';
import { countdown } from './trials.js';

/** @typedef {import('../settings.js').Setting} Setting */

const MOST_CHILDREN = 24;

/** @type {[import('../settings.js').Source, string][]} */
const SECTIONS = [
  ['own', 'Set here'], ['inherited', 'Inherited'], ['default', 'Defaults'], ['unset', 'Not set'],
];

/** @param {Setting} setting */
function traitsOf({ record, source }) {
  if (!record) return [];
  return [
    record.marks & MARK.unfit ? badge('not a valid value', 'bad')
      : Boolean(record.marks & MARK.custom) && badge('custom'),
    Boolean(record.attributes & ATTRIBUTE.volatile) && badge('volatile'),
    source === 'inherited' && h('span', 'origin', 'from ', keyLink(record.origin ?? '/')),
  ];
}

/** @param {string} path @param {string} property */
async function showUses(path, property) {
  const title = `What depends on ${property}`, lead = ['at ', h('span', 'path', path)];
  try {
    const uses = (await call('uses', { path, property })).map(([user, wire]) => {
      const record = readRecord(wire);
      return h('div', 'use', keyLink(user), ' ', h('strong', 'name', record.name),
        h('div', {}, showValue(record), showReference(record)));
    });
    const onclick = (/** @type {Event} */ { target }) =>
      target instanceof HTMLAnchorElement && target.closest('dialog')?.close();
    openDialog({ title, lead }, uses.length ? h('div', { onclick }, uses)
      : h('p', 'hint', 'No reference that you may read has this value in it.'));
  } catch (error) {
    openDialog({ title, lead }, failureNotice(asFailure(error)));
  }
}

/**
 * The daemon makes it a mere warning if keys below may supply what this one lacks.
 * @param {import('../api.js').Problem[]} problems
 */
function showLacks(problems) {
  if (problems.length === 0) return null;
  const isBase = problems.every(({ severity }) => severity === 'warning');
  return notice(isBase ? 'plain' : 'bad', h('strong', {}, 'This key is incomplete. '),
    isBase ? 'The keys below it may have what it lacks.'
      : 'Programs cannot take their settings from it.',
    h('ul', 'attention', problems.map(({ property, message }) =>
      h('li', 'said', h('span', 'name', property), `: ${message}`))));
}

/**
 * @param {import('../paths.js').Route} route
 * @param {import('../main.js').Memory} memory
 * @returns {import('../main.js').View}
 */
export function keyView(route, memory) {
  const path = route.path ?? roots()[0] ?? '/';
  const past = route.query.get('at');
  const at = past ? `change:${past}` : undefined;
  const sameTime = past ? [['at', past]] : [];
  const head = h('div');
  const body = h('div');
  const filter = h('input', {
    type: 'search', placeholder: 'Filter values', 'aria-label': 'Filter values', oninput: draw,
    value: memory.filter ?? route.query.get('filter'),
  });
  const tools = h('div', 'tools');
  const toolbar = h('div', 'toolbar', filter, tools);

  /** @type {import('../settings.js').Key} */
  let key;
  /** @type {import('../api.js').Replies['children']} */
  let listing = { children: [], more: false };
  /** @type {import('../api.js').Replies['trials']} */
  let trials = [];
  /**
   * The secrets that were asked for, or why they were refused.
   * @type {Map<string, Node>}
   */
  const revealed = new Map();
  /** @type {Set<string>} */
  const unfolded = new Set();

  const isWritable = () => !past && mayEdit(key.path);

  /** @param {string} [name] */
  const editOf = (name) => (past ? undefined : edits.find(key.path, name));

  /** @param {string} [name] of a value, or none for the key itself */
  const countdownsOf = (name) => trials
    .filter(({ changes }) => changes.some(({ property }) => property === name)).map(countdown);

  /** @param {string} name */
  async function fetchSecret(name) {
    try {
      const record = readRecord(await call('secret', { path: key.path, property: name }));
      return showValue(record, { whole: true });
    } catch (error) {
      return remark(sentence(asFailure(error).message));
    }
  }

  /** @param {string} name */
  async function toggleSecret(name) {
    if (!revealed.delete(name)) revealed.set(name, await fetchSecret(name));
    draw();
  }

  /** A secret that is on show follows changes like any other value. */
  async function refreshSecrets() {
    for (const name of [...revealed.keys()]) {
      const record = key.settings.get(name)?.record;
      const shown = record && isHidden(record) && await fetchSecret(name);
      if (shown && revealed.has(name)) revealed.set(name, shown);
      else revealed.delete(name);
    }
  }

  /** @param {Setting} setting */
  function showPresent({ name, record }) {
    if (!record) return remark('no value');
    const toggle = () => {
      if (!unfolded.delete(name)) unfolded.add(name);
      draw();
    };
    return [
      revealed.get(name)?.cloneNode(true) ?? showValue(record, { whole: unfolded.has(name) }),
      isLong(record) && button(unfolded.has(name) ? 'Show less' : 'Show all', toggle,
        { style: 'quiet', focus: `unfold ${name}` }),
    ];
  }

  /** @param {Setting} setting */
  function actionsFor({ name, record, source }) {
    const edit = editOf(name);
    const mayReveal = record && isHidden(record) && !isNull(record) && !edit && !past &&
      !(record.marks & MARK.noResult) && may('secrets', record.origin ?? key.path);
    const [symbol, verb] = revealed.has(name) ? /** @type {const} */ (['hide', 'Hide'])
      : /** @type {const} */ (['reveal', 'Reveal']);
    return [
      mayReveal && iconButton(symbol, `${verb} ${name}`, () => toggleSecret(name), `eye ${name}`),
      !past && record && key.scope && !edits.isAdded(key.path) &&
        iconButton('link', `What depends on ${name}`, () => showUses(key.path, name)),
      isWritable() && iconButton('edit', `Edit ${name}`, () => editValue(key, name)),
      isWritable() && (edit
        ? iconButton('undo', `Discard the edit of ${name}`, () => discard(key.path, name),
          `remove ${name}`)
        : source === 'own' &&
          iconButton('trash', `Unset ${name}`, () => unsetValue(key, name), `remove ${name}`)),
    ];
  }

  /** @param {Setting} setting */
  function showSetting(setting) {
    const { name, definition, record } = setting;
    const edit = editOf(name);
    return h('div', { class: classes('setting', edit && 'edited'), 'data-name': name },
      h('div', 'about',
        h('span', 'name', name),
        h('span', 'type', definition?.type ?? record?.type),
        Boolean(definition?.required) && [' ', badge('required', record ? 'plain' : 'warn')],
        definition?.description && h('p', 'description', definition.description)),
      h('div', 'content',
        edit?.after ? showValue(edit.after)
          : edit ? h('del', {}, showPresent(setting)) : showPresent(setting),
        countdownsOf(name),
        edit ? showEditBadge(edit) : [...traitsOf(setting), record && showReference(record)]),
      h('div', 'actions', actionsFor(setting)));
  }

  function showSections() {
    const wanted = fold(filter.value.trim());
    memory.filter = filter.value;
    const settings = [...key.settings.values()].sort((a, b) => byName(a.name, b.name))
      .filter(({ name, record }) =>
        [name, record ? wordsOf(record) : [], record?.reference ?? []].flat()
          .some((text) => fold(String(text)).includes(wanted)));
    if (settings.length === 0) {
      return wanted ? blank('search', 'No value matches', 'The filter looks at names and values.')
        : blank('tree', 'No values', 'This key neither sets nor inherits any.');
    }
    return SECTIONS.map(([source, title]) => {
      const members = settings.filter((setting) =>
        (editOf(setting.name) ? 'own' : setting.source) === source);
      return members.length > 0 && h('section', `settings ${source}`,
        h('h2', {}, title, h('span', 'number', members.length)),
        h('div', 'card', members.map(showSetting)));
    });
  }

  function showChildren() {
    const paths = listing.children.map((child) => childOf(key.path, child.name));
    return paths.length > 0 && h('nav', { class: 'chips', 'aria-label': 'Keys below' },
      h('span', 'caption', 'Below'),
      paths.slice(0, MOST_CHILDREN).map((child) => keyLink(child, lastName(child), sameTime)),
      paths.length > MOST_CHILDREN && remark('and more, in the tree'));
  }

  /** A key is compared with a few of its children, or else with its parent. */
  function compareUrl() {
    const children = listing.children.map((child) => childOf(key.path, child.name));
    const paths = children.length > 0 && children.length <= 4 ? [key.path, ...children]
      : [...new Set([parentOf(key.path), key.path])].filter((one) => may('read', one));
    return viewUrl('compare', paths.map((one) => ['key', one]));
  }

  function showFate() {
    if (past) {
      const differences = viewUrl('versions', [['from', `change:${past}`], ['path', key.path]]);
      return notice('accent', h('strong', {}, `This is the key as it was after change ${past}. `),
        h('a', { href: keyUrl(key.path) }, 'See it now'), ', or ',
        h('a', { href: differences }, 'what has changed since'), '.');
    }
    const edit = editOf();
    const leave = () => edits.isAdded(key.path) && (location.hash = keyUrl(parentOf(key.path)));
    const undo = edit && !edits.isSending &&
      button('Discard this edit', () => discard(key.path, undefined, leave), { style: 'quiet' });
    if (edits.isDeleted(key.path)) {
      return notice('warn', 'When you commit, this key is deleted with all below it. ', undo);
    }
    return edit && notice('warn', 'This key is created when you commit. ', undo);
  }

  function showHeading() {
    const crumbs = lineageOf(key.path).slice(0, -1).map((step) =>
      [keyLink(step, lastName(step), sameTime), step !== '/' && h('span', 'slash', '/')]);
    const share = session.status?.shares.find((one) => isWithin(key.path, one.path));
    return h('header', 'heading',
      h('div', {},
        h('nav', { class: 'crumbs', 'aria-label': 'Keys above' }, crumbs),
        h('div', 'title',
          h('h1', 'said', key.path === '/' ? 'The root' : lastName(key.path)),
          key.keyType && badge(key.keyType.name),
          key.scope && badge(same(key.scope, key.path) ? 'scope' : `scope ${key.scope}`, 'accent'),
          share && badge(`share ${share.name}`, 'accent'), countdownsOf(),
          !may('write', key.path) && badge(may('propose', key.path) ? 'drafts only' : 'read-only')),
        key.keyType?.description && h('p', 'lead', key.keyType.description)),
      !edits.isAdded(key.path) && h('div', 'tools',
        linkButton('Compare', compareUrl(), 'columns'),
        linkButton('Timeline', viewUrl('timeline', [['path', key.path]]), 'clock'),
        linkButton('Consumers', viewUrl('consumers', [['path', key.path]]), 'program')));
  }

  function draw() {
    const mayDelete = key.path !== '/' && may('propose', parentOf(key.path)) &&
      !edits.find(key.path);
    update(head, showHeading(), showFate(), showLacks(key.problems), showChildren());
    update(tools, isWritable() && [
      button('Set a value', () => addValue(key), { icon: 'add' }),
      button('New key', () => addKey(key), { icon: 'add' }),
      mayDelete && button('Delete key', () => deleteKey(key), { icon: 'trash', style: 'danger' }),
    ]);
    update(body, showSections());
  }

  async function load() {
    if (past && key) return;
    const none = { children: [], more: false };
    [key, listing] = await Promise.all([
      loadKey(path, at), !past && edits.isAdded(path) ? none : call('children', { path, at })]);
    trials = !past && session.status?.trials.length
      ? await call('trials', { path, inherited: true, node_only: true }) : [];
    await refreshSecrets();
    draw();
  }

  return { title: path, path, element: h('div', 'view', head, toolbar, body), load };
}
