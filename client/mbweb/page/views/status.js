// How things stand: what needs attention, the file, and who holds, guards or shares what.

import { call } from '../api.js';
import { h, update } from '../dom.js';
import { count, moment, remark, sentence, span } from '../format.js';
import { areHostsKnown, attention } from '../hosts.js';
import { session } from '../session.js';
import { badge, heading, keyLink, notice, resultBadge, table } from '../widgets.js';
import { isUnderWay, listRollouts } from './rollouts.js';
import { showShare } from './shares.js';
import { showTrial } from './trials.js';

/**
 * @typedef {import('../api.js').Status} Status
 * @typedef {import('../dom.js').Content} Content
 */

/** @param {string} title @param {Content[]} content */
const section = (title, ...content) =>
  h('section', { 'aria-label': title }, h('h2', {}, title), ...content);

/**
 * @param {string} title
 * @param {string} none
 * @param {string[]} columns
 * @param {Content[][]} rows
 */
const tableSection = (title, none, columns, rows) =>
  section(title, h('div', 'card', rows.length ? table(columns, rows) : h('p', 'none', none)));

/** @param {import('../api.js').Client} client */
const showClient = ({ program, user, pid }) =>
  [h('span', 'said', program), ' ', h('span', 'aside', `${user}, pid ${pid}`)];

/** @param {import('../api.js').Reporter} reporter */
const showLast = ({ time, result, message }) => (time
  ? [resultBadge(result), ' ', h('span', 'aside', moment(time)), h('p', 'said', message)]
  : remark('none yet'));

/**
 * The daemon puts the command that mends something between backquotes.
 * @param {string} text
 */
const withCommands = (text) => sentence(text).split(/`(mbctl [^`]*)`/)
  .map((part, index) => (index % 2 ? h('code', {}, part) : part));

function showAttention() {
  const all = attention();
  if (session.outage) {
    return notice('bad', h('strong', {}, 'The status is not known. '),
      'What follows is the last that was heard.');
  }
  if (all.length > 0) {
    return notice('bad', h('strong', {}, 'Needs attention'),
      h('ul', 'attention', all.map((text) => h('li', 'said', withCommands(text)))));
  }
  if (!areHostsKnown()) return notice('plain', 'Waiting to hear from the other hosts…');
  return notice('good', h('strong', {},
    `Nothing ${session.rights.administrator ? '' : 'about your keys '}needs attention.`));
}

/** @param {Status} status */
function showFigures(status) {
  const { counters, last_save: save, save_in_seconds: due } = status;
  const tile = (/** @type {string[]} */ [label, figure, detail]) =>
    h('div', 'card tile', h('span', 'caption', label), h('strong', {}, figure),
      h('span', 'aside', detail));
  const saved = save && `${save.result === 'OK' ? 'saved' : 'save failed'}: ${moment(save.time)}`;
  return h('div', 'tiles', [
    ['MetaBase.xml', status.file_current ? 'Up to date'
      : status.pending_changes ? `${status.pending_changes} unsaved` : 'Not current',
    due === null ? saved ?? 'not saved since the start' : `next save in ${span(due)}`],
    ['Version', `${status.major}.${status.minor}`, `change number ${status.change_number}`],
    ['Keys', counters.keys.toLocaleString('en'),
      `live editing is ${status.live_editing ? 'on' : 'off'}`],
    ['Running for', span(status.uptime_seconds), `${count(counters.commits, 'commit')} so far`],
  ].map(tile));
}

/** @param {?import('../api.js').HandEdit} edit */
function showHandEdit(edit) {
  if (!edit) {
    return section('Last hand edit', h('div', 'card', h('p', 'none', 'None since the start.')));
  }
  const rows = edit.problems.map((problem) => [
    h('span', 'name', problem.line ? `${problem.line}:${problem.column}` : ''),
    resultBadge(problem.severity),
    [problem.path && keyLink(problem.path), ' ', h('span', 'name', problem.property)],
    h('span', 'said', sentence(problem.message)),
  ]);
  return section('Last hand edit', h('div', 'card',
    h('header', {}, resultBadge(edit.result),
      h('span', {}, `${edit.applied} applied, ${edit.skipped} skipped`),
      h('span', 'aside', moment(edit.time)), h('span', 'aside path', edit.file)),
    rows.length > 0 && table(['Line', 'Kind', 'Where', 'Problem'], rows),
    edit.error_file &&
      h('p', 'rest', 'The file was kept as ', h('span', 'path', edit.error_file))));
}

/** @param {Status['guards'][number]} guard */
function showGuardState(guard) {
  if (guard.state !== 'connected') {
    return badge(guard.state, guard.state === 'away' ? 'bad' : 'warn');
  }
  return guard.deciding ? badge('deciding', 'accent') : showLast(guard);
}

/** @param {Status['guards']} guards */
function showGuards(guards) {
  return tableSection('Guards', 'No program guards a key.',
    ['Key', 'Name', 'Program', 'Last answer'],
    guards.map((guard) =>
      [keyLink(guard.key), guard.name, showClient(guard), showGuardState(guard)]));
}

/** @param {import('../api.js').Handle[]} handles */
function showHandles(handles) {
  return tableSection('Handles', 'No handle is open.', ['Key', 'Access', 'Program', 'Age'],
    handles.map((handle) => [
      keyLink(handle.path),
      [badge(handle.access, handle.access === 'write' ? 'accent' : 'plain'), ' ',
        Boolean(handle.waiting) && badge('waiting', 'warn')],
      showClient(handle), span(handle.age_ms / 1000)]));
}

function showRights() {
  const { rules } = session.rights;
  const rights = /** @type {const} */ (['read', 'propose', 'write', 'secrets']);
  return tableSection('Your rights', 'No rule names you.', ['Key', 'You may'],
    rules.map((rule) => [
      [keyLink(rule.path), ' ', remark(rule.subtree ? 'and below' : 'alone')],
      rights.filter((right) => rule[right]).join(', ').replace('secrets', 'see secrets')]));
}

/** @returns {import('../main.js').View} */
export function statusView() {
  const element = h('div', 'view status');

  /** @type {import('../api.js').Handle[]} */
  let handles = [];

  function draw() {
    const { status } = session;
    if (!status) return;
    const isWhole = Boolean(session.rights.administrator);
    update(element,
      heading('Status', [`metabased ${status.version}`,
        ...isWhole ? [' in ', h('span', 'path', status.dir)] : [', as far as your keys go']]),
      showAttention(), isWhole ? showFigures(status) : showRights(),
      status.trials.length > 0 &&
        section('On trial', h('div', 'card', status.trials.map(showTrial))),
      listRollouts(isUnderWay),
      status.shares.length > 0 && section('Shares', status.shares.map(showShare)),
      isWhole && showHandEdit(status.last_edit), showGuards(status.guards), showHandles(handles));
  }

  async function load() {
    handles = await call('handles');
    draw();
  }

  return { title: 'Status', element, load, redraw: draw, ticks: true };
}
