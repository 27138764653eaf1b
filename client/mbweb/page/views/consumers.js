// The programs that follow a subtree, on this host and on the others of its shares.

import { asFailure, call } from '../api.js';
import { h, update } from '../dom.js';
import { count, remark, sentence } from '../format.js';
import { hostsOf, troubleOf } from '../hosts.js';
import { viewUrl } from '../paths.js';
import { may, session } from '../session.js';
import { byName } from '../settings.js';
import { confirmUndo } from '../undo.js';
import {
  badge, blank, button, heading, keyLink, keyPicker, notice, resultBadge, table,
} from '../widgets.js';

/**
 * @typedef {import('../api.js').Consumer} Consumer
 * @typedef {{name: string, consumers: Consumer[], notes: string[], isLocal?: boolean}} Host
 * @typedef {{hosts: Host[], error?: string, state?: string}} Survey of one share, with its state
 */

const STATES = ['failed', 'silent', 'behind', 'checking', 'well'];

/**
 * As for mbctl, what a host said before the latest change does not show that a consumer is well.
 * @param {string} name
 * @param {string} path
 * @returns {Promise<Survey>}
 */
async function surveyShare(name, path) {
  const reply = await call('share-consumers', { name, path });
  const hosts = reply.hosts.map((host) => {
    const watched = hostsOf({ name })?.hosts.find((one) => one.name === host.name);
    const trouble = watched && troubleOf({ ...watched, problem: '' });
    const isCurrent = host.state === 'following' && host.same_history &&
      host.position >= reply.position + reply.lag;
    const doubt = !isCurrent ? 'behind' : watched?.silence ? 'silent' : null;
    return {
      name: host.name,
      consumers: host.consumers.map((one) =>
        (doubt && one.state !== 'failed' ? { ...one, state: doubt } : one)),
      notes: [trouble && `In the share ${name}, this host ${trouble}.`,
        host.unlisted && `Its report has no room for ${count(host.unlisted, 'more consumer')}.`,
      ].filter(Boolean).map(String),
    };
  });
  return { hosts, error: reply.hosts_error, state: reply.state };
}

/**
 * A consumer of a key above two shares is in the reports of both. The worse one counts.
 * @param {Host[]} all
 * @returns {Host[]}
 */
function merged(all) {
  return [...new Set(all.map(({ name }) => name))].sort(byName).map((name) => {
    const reports = all.filter((host) => host.name === name);
    const bestFirst = reports.flatMap(({ consumers }) => consumers)
      .sort((a, b) => STATES.indexOf(b.state) - STATES.indexOf(a.state));
    const distinct = new Map(bestFirst.map((one) => [`${one.pid} ${one.path} ${one.name}`, one]));
    return { name, consumers: [...distinct.values()], notes: reports.flatMap((one) => one.notes) };
  });
}

/**
 * Each host numbers changes by itself, so only this one's can be undone from here.
 * @param {Consumer} consumer
 * @param {Host} host
 */
function showState({ state, message, first, number, path }, { isLocal }) {
  const isDue = state === 'failed' && first > 0;
  return [resultBadge(state), ' ',
    h('span', 'aside', !isDue ? number > 0 && `at change ${number}`
      : first < number ? `after changes ${first} to ${number}` : `after change ${first}`), ' ',
    isDue && isLocal && may('write', path) &&
      button(`Undo ${first}`, () => confirmUndo({ number: first }), { style: 'quiet' }),
    h('p', 'said', sentence(message))];
}

/** @param {Host} host */
function showHost(host) {
  const rows = [...host.consumers]
    .sort((a, b) => byName(a.path, b.path) || byName(a.name, b.name) || a.pid - b.pid)
    .map((one) => [
      [h('span', 'path', one.name),
        h('p', 'aside', `${one.user}, ${one.ended ? 'ended' : `pid ${one.pid}`}`)],
      keyLink(one.path), showState(one, host)]);
  return h('div', { class: 'card host', 'data-name': host.name },
    h('header', {}, h('h3', 'said', host.name || 'This host'),
      host.isLocal && host.name && badge('this host'), rows.length === 0 && remark('none')),
    host.notes.map((note) => notice('warn', h('p', 'said', note))),
    rows.length > 0 && table(['Program', 'Key', 'State'], rows));
}

/** @param {Host[]} hosts */
function showSummary(hosts) {
  const all = hosts.flatMap(({ consumers }) => consumers);
  return h('p', 'summary', h('strong', {}, count(all.length, 'consumer')), ': ', STATES
    .map((state) => [all.filter((one) => one.state === state).length, state])
    .filter(([number]) => number).map((pair) => pair.join(' ')).join(', '));
}

/** @param {import('../paths.js').Route} route @returns {import('../main.js').View} */
export function consumersView(route) {
  const path = route.path ?? '/';
  const body = h('div');

  /** @type {import('../api.js').Replies['consumers']} */
  let here = { consumers: [], shares: [] };
  /** @type {Map<string, Survey>} */
  const surveys = new Map();
  let isSurveying = false;

  function showGap(/** @type {string} */ share) {
    const survey = surveys.get(share);
    if (!survey) return notice('plain', `Asking etcd for the other hosts of the share ${share}…`);
    return survey.error && notice('warn', h('p', 'said',
      `The other hosts of the share ${share} cannot be listed: ${survey.error}`));
  }

  function draw() {
    const name = session.status?.shares[0]?.host ?? '';
    const notes = here.shares.flatMap((share) => {
      const { state = 'following' } = surveys.get(share) ?? {};
      return state === 'following' ? []
        : [`In the share ${share}, this host is ${state}, so its settings may be out of date.`];
    });
    const hosts = [{ name, consumers: here.consumers, notes, isLocal: true },
      ...merged(here.shares.flatMap((share) => surveys.get(share)?.hosts ?? []))];
    const gaps = here.shares.map(showGap).filter(Boolean);
    const hasAny = hosts.some(({ consumers }) => consumers.length > 0);
    update(body, gaps, hasAny && showSummary(hosts),
      hasAny || hosts.some((host) => host.notes.length > 0) ? hosts.map(showHost)
        : gaps.length === 0 && blank('program', 'No consumers', 'Nothing follows ',
          h('span', 'path', path), ', as ', h('code', {}, 'mbctl exec --restart'), ' would.'));
  }

  /** etcd may be slow, and this host's consumers do not wait for it. */
  async function surveyOthers() {
    isSurveying = true;
    for (const share of here.shares) {
      surveys.set(share, await surveyShare(share, path)
        .catch((error) => ({ hosts: [], error: asFailure(error).message })));
      draw();
    }
    isSurveying = false;
  }

  async function load() {
    here = await call('consumers', { path });
    draw();
    if (!isSurveying) surveyOthers();
  }

  const element = h('div', 'view status',
    heading('Consumers', 'The programs that follow the settings, and how they fare.'),
    h('div', 'toolbar', keyPicker({ label: 'At or below', action: 'Show', value: path },
      (picked) => (location.hash = viewUrl('consumers', [['path', picked]])))),
    body);
  return { title: 'Consumers', path: route.path ?? undefined, element, load, ticks: true };
}
