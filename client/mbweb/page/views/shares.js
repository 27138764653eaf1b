// The shares and their hosts, for the status view.

import { asFailure, call } from '../api.js';
import { h } from '../dom.js';
import { count, moment, remark, sentence } from '../format.js';
import { badge, keyLink, notice, table } from '../widgets.js';

/**
 * @typedef {import('../api.js').Share} Share
 * @typedef {{hosts: import('../api.js').Host[], hosts_error: string}} Hosts
 */

const HOSTS_MS = 3000;

/** @param {string} state */
const stateBadge = (state) =>
  badge(state, state === 'following' ? 'good' : state === 'offline' ? 'warn' : 'bad');

/** @param {Share} share @param {import('../api.js').Host} host */
function showHost(share, host) {
  const behind = share.position + share.lag - host.position;
  const position = [`${host.position} `, host.same_history
    ? behind > 0 && badge(`${behind} behind`, 'warn') : badge('another history', 'bad')];
  return [
    [h('span', 'name', host.name), ' ', host.name === share.host && badge('this host')],
    [host.live ? stateBadge(host.state) : badge('shut down', 'warn'),
      host.problem && h('p', 'said', sentence(host.problem))],
    host.has_report ? position : '',
    host.has_report ? moment(host.time) : '',
  ];
}

/** @param {Share} share @param {Hosts} reply */
function showHosts(share, { hosts, hosts_error: error }) {
  if (error && error === share.problem) return null;
  if (error) return h('p', 'rest said', `The hosts cannot be listed: ${error}`);
  return table(['Host', 'State', 'Position', 'Last report'],
    hosts.map((host) => showHost(share, host)));
}

/**
 * The hosts come from etcd, which may be slow. So they are fetched aside, one share at a time, and
 * shown when they are there.
 * @param {() => void} onHosts
 */
export function sharesPanel(onHosts) {
  /** @type {Map<string, Hosts>} */
  const known = new Map();
  let nextTime = 0;

  /** @param {Share[]} shares */
  async function fetchHosts(shares) {
    nextTime = Infinity;
    for (const { name } of shares) {
      known.set(name, await call('share', { name })
        .catch((error) => ({ hosts: [], hosts_error: asFailure(error).message })));
      onHosts();
    }
    nextTime = performance.now() + HOSTS_MS;
  }

  /** @param {Share} share */
  function showShare(share) {
    const hosts = known.get(share.name);
    return h('div', { class: 'card share', 'data-name': share.name },
      h('header', {},
        h('h3', 'said', share.name), keyLink(share.path), stateBadge(share.state),
        Boolean(share.read_only) && badge('read-only'),
        share.lag > 0 && badge(`${count(share.lag, 'change')} behind`, 'warn')),
      share.problem && notice('warn', h('p', 'said', sentence(share.problem))),
      hosts ? showHosts(share, hosts) : h('p', 'none', remark('Asking etcd for the hosts…')));
  }

  return (/** @type {Share[]} */ shares) => {
    if (shares.length > 0 && performance.now() >= nextTime) fetchHosts(shares);
    return shares.map(showShare);
  };
}
