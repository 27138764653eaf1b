// A share and its hosts, for the status view.

import { h } from '../dom.js';
import { count, moment, remark, sentence } from '../format.js';
import { hostsOf } from '../hosts.js';
import { badge, keyLink, notice, table } from '../widgets.js';

/** @typedef {import('../api.js').Share} Share */

/** @param {string} state */
const stateBadge = (state) =>
  badge(state, state === 'following' ? 'good' : state === 'offline' ? 'warn' : 'bad');

/** @param {Share} share @param {import('../hosts.js').Host} host */
function showHost(share, host) {
  const position = [`${host.position} `, host.same_history
    ? host.behind > 0 && badge(`${host.behind} behind`, 'warn') : badge('another history', 'bad')];
  const isSilent = host.state === 'following' && host.behind + host.silence > 0;
  return [
    [h('span', 'name', host.name), ' ', host.name === share.host && badge('this host')],
    [!host.live ? badge('shut down', 'warn')
      : isSilent ? badge('silent', 'warn')
        : host.mayBeSilent && host.state === 'following' ? badge('not heard yet')
          : stateBadge(host.state),
    host.problem && h('p', 'said', sentence(host.problem))],
    host.has_report ? position : '',
    host.has_report && host.time ? moment(host.time) : '',
  ];
}

/** @param {Share} share */
function showHosts(share) {
  const known = hostsOf(share);
  if (!known) return h('p', 'none', remark('Asking etcd for the hosts…'));
  if (known.error && known.error === share.problem) return null;
  if (known.error) return h('p', 'rest said', `The hosts cannot be listed: ${known.error}`);
  return table(['Host', 'State', 'Position', 'Last report'],
    known.hosts.map((host) => showHost(share, host)));
}

/** @param {Share} share */
export function showShare(share) {
  return h('div', { class: 'card share', 'data-name': share.name },
    h('header', {},
      h('h3', 'said', share.name), keyLink(share.path), stateBadge(share.state),
      Boolean(share.read_only) && badge('read-only'),
      share.lag > 0 && badge(`${count(share.lag, 'change')} behind`, 'warn')),
    share.problem && notice('warn', h('p', 'said', sentence(share.problem))),
    showHosts(share));
}
