// The other hosts of the shares, and what needs attention on any of them. They come from etcd,
// which may be slow, so they are fetched aside, one share at a time.

import { asFailure, call } from './api.js';
import { span } from './format.js';
import { session } from './session.js';

/**
 * @typedef {import('./api.js').Share} Share
 * @typedef {import('./api.js').Replies['share']} Roster
 *
 * @typedef {object} Watch
 * @property {number} awaited the share's position when the host was first seen short of it
 * @property {number} since when that was
 * @property {boolean} hasKeptUp whether it has been seen to reach such a position
 *
 * @typedef {object} Hearing all by the page's own timer, since another host's clock may be wrong
 * @property {number} asked when the host was last asked for
 * @property {number} heard when its present report was first seen
 * @property {boolean} wasSeenToCome whether that report was new then
 * @property {number} silence in seconds
 * @property {boolean} mayBeSilent its report is older than the page's watch, and says it is old
 *
 * @typedef {import('./api.js').Host & Watch & Hearing & {behind: number}} Host
 *   `behind` and `silence` are 0 until they are out of the ordinary
 */

const FETCH_MS = 2000;
const CATCH_UP_MS = 5000; // a host reports a change within about a second
const SILENT_SECONDS = 150; // and an idle one every two minutes, by default

/** @type {Map<string, {hosts: Host[], error: string}>} */
const known = new Map();
let nextTime = 0;

/**
 * An ordinary user gets no host's problem, but the consumers of their own keys.
 * @param {Share} share
 * @returns {Promise<Roster>}
 */
async function fetchRoster({ name, path }) {
  if (session.rights.administrator) return call('share', { name });
  const reply = await call('share-consumers', { name, path });
  const self = { ...reply, name: reply.host, same_history: 1, consumers: [] };
  const hosts = [self, ...reply.hosts].map((host) => ({
    ...host, live: 1, has_report: Number(host.time > 0),
    problem: host.consumers.filter((one) => one.state === 'failed')
      .map((one) => `${one.name}: ${one.message}`).join('\n'),
  }));
  const gone = reply.shut_down.map((host) => ({
    name: host, live: 0, has_report: 0, same_history: 1, position: 0, time: 0, state: '',
    problem: '',
  }));
  return { ...reply, hosts: [...hosts, ...gone] };
}

/**
 * @param {import('./api.js').Host} host
 * @param {Host | undefined} last the same, as it was last fetched
 * @param {number} ownTime
 * @returns {Hearing}
 */
function hear(host, last, ownTime) {
  const asked = performance.now();
  const { heard, wasSeenToCome } = last?.time === host.time ? last
    : { heard: asked, wasSeenToCome: last !== undefined && asked - last.asked < CATCH_UP_MS };
  const isTooLong = (/** @type {number} */ seconds) =>
    Boolean(host.has_report) && seconds > SILENT_SECONDS;
  const silence = (asked - heard) / 1000;
  return {
    asked, heard, wasSeenToCome, silence: isTooLong(silence) ? silence : 0,
    mayBeSilent: !wasSeenToCome && isTooLong((ownTime - host.time) / 1e6),
  };
}

/** @param {Share} share */
async function fetchHosts(share) {
  const now = performance.now();
  const { hosts, hosts_error: error, position, host: self } = await fetchRoster(share);
  const ownTime = hosts.find((host) => host.name === self)?.time ?? 0;
  const watched = hosts.map((host) => {
    const last = known.get(share.name)?.hosts.find((one) => one.name === host.name);
    const isShort = last && host.position < Math.min(last.awaited, position);
    const { awaited, since, hasKeptUp } = isShort ? last
      : { awaited: position, since: now, hasKeptUp: Boolean(last) || host.position >= position };
    return {
      ...host, awaited, since, hasKeptUp, ...hear(host, last, ownTime),
      behind: host.has_report && now - since > CATCH_UP_MS ? position - host.position : 0,
    };
  });
  return { hosts: watched, error };
}

/** @param {() => void} onNews */
export async function watchHosts(onNews) {
  if (performance.now() < nextTime) return;
  nextTime = Infinity;
  for (const share of session.status?.shares ?? []) {
    known.set(share.name, await fetchHosts(share)
      .catch((error) => ({ hosts: [], error: asFailure(error).message })));
    onNews();
  }
  nextTime = session.status?.shares.length ? performance.now() + FETCH_MS : 0;
}

/** @param {{name: string}} share */
export const hostsOf = (share) => known.get(share.name);

/** @param {Host} host */
export function troubleOf(host) {
  if (!host.live) return 'has shut down';
  if (host.state !== 'following') return `is ${host.state}${host.problem && ': '}${host.problem}`;
  if (host.problem) return `reports: ${host.problem}`;
  if (!host.same_history) return 'has another history';
  if (host.behind) return 'has not reported the latest change';
  return host.silence > 0 && `has been silent for ${span(host.silence)}`;
}

/** The daemon's own sentences speak only of this host, and only once a trouble has lasted. */
export function attention() {
  if (!session.status) return [];
  const { attention: own, shares } = session.status;
  return [...own, ...shares.flatMap((share) => {
    const { hosts, error } = hostsOf(share) ?? { hosts: [], error: '' };
    const about = `the share ${share.name}`;
    if (share.state !== 'following') {
      return own.some((text) => text.includes(about)) ? [] : [`${about} is ${share.state} here`];
    }
    if (error) return [`the hosts of ${about} cannot be listed: ${error}`];
    return hosts.filter((host) => host.name !== share.host && troubleOf(host))
      .map((host) => `the host ${host.name} of ${about} ${troubleOf(host)}`);
  })];
}

/** Whether every host has been seen to follow. Until then, no news is not good news. */
export const areHostsKnown = () => (session.status?.shares ?? [])
  .every((share) => hostsOf(share)?.hosts.every((host) => host.hasKeptUp && !host.mayBeSilent));
