// Starts a draft's rollout, and shows how it stands. The daemon drives it.

import { call } from '../api.js';
import { attempt, openDialog } from '../dialogs.js';
import { classes, h } from '../dom.js';
import { count, duration, moment, remark, sentence } from '../format.js';
import { draftUrl, viewUrl } from '../paths.js';
import { session } from '../session.js';
import { button, field, notice, resultBadge } from '../widgets.js';

/**
 * @typedef {import('../api.js').Member} Member
 * @typedef {import('../api.js').Rollout} Rollout
 */

const MOST_MEMBERS = 24; // that a wave names

/** The worst comes first, so that it is among those that are named. */
const STATES = ['failed', 'checking', 'baking', 'waiting', 'well', 'unchanged'];

/** @param {Rollout} rollout */
export const isUnderWay = ({ state }) =>
  ['preparing', 'rolling', 'committing', 'ending'].includes(state);

/** @param {import('../api.js').Draft} draft */
export function askRollout({ name, id, share }) {
  const [waves, bake] = [['waves', '1,25%,100%'], ['bake', '1m']].map(([input, value]) =>
    h('input', { name: input, value, class: 'mono', required: true, autocomplete: 'off' }));
  openDialog({
    title: `Roll out the draft ${name}?`, action: 'Roll out',
    lead: `More and more ${share ? 'hosts' : 'consumers'} see it, and it is committed last. ` +
      'If one fails, all go back.',
    onSubmit: () => call('roll-out', { name, id, waves: waves.value, bake: bake.value.trim() }),
  },
  field('Waves: how many have it after each', waves),
  field('Bake: how long a wave must stay well', bake),
  h('p', 'hint', 'It goes on if you close the console.'));
}

/** @param {Rollout} rollout */
function progressOf({ state, number, wave, waves, released, total, share }) {
  if (state === 'committed') return number ? `as change ${number}` : '';
  const members = total && `, on ${released} of ${count(total, share ? 'host' : 'consumer')}`;
  return wave ? `${state === 'rolling' ? '' : 'at '}wave ${wave} of ${waves}${members || ''}` : '';
}

/** @param {Rollout} rollout */
const showStarter = ({ user, host, time }) =>
  h('span', 'aside', `${user}${host && ' on '}${host} · ${moment(time)}`);

/** @param {Rollout} rollout */
export const summaryOf = (rollout) => [
  h('a', {
    class: 'name', href: draftUrl(rollout.draft, rollout.draft_id), 'data-focus': rollout.id,
  }, rollout.draft),
  resultBadge(rollout.state), h('span', {}, progressOf(rollout))];

/** @param {(rollout: Rollout) => boolean} isWanted */
export function listRollouts(isWanted = () => true) {
  const all = session.status?.rollouts.filter(isWanted).reverse() ?? [];
  return all.length > 0 && h('section', { 'aria-label': 'Rollouts' }, h('h2', {}, 'Rollouts'),
    h('div', 'card', all.map((rollout) => h('article', 'listed',
      h('div', 'title', summaryOf(rollout), showStarter(rollout)),
      h('p', 'said', sentence(rollout.reason))))));
}

/** @param {Member} member */
const showMember = ({ name, pid, consumers, state }) => h('li', { 'data-name': name },
  h('span', {}, h('span', 'name', name), ' ',
    h('span', 'aside', pid ? `pid ${pid}` : count(consumers, 'consumer'))),
  resultBadge(state));

/** @param {Rollout} rollout @param {number} wave 0 for the members that have none */
function showWave(rollout, wave) {
  const members = (rollout.members ?? []).filter((member) => member.wave === wave)
    .sort((a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state));
  if (wave === 0 && members.length === 0) return null;
  const isLatest = wave > 0 && wave === rollout.wave && rollout.state !== 'committed';
  const stage = isLatest ? (rollout.reason ? 'lost' : 'current')
    : wave > 0 && wave <= rollout.wave && 'passed';
  return h('li', { class: classes('wave', stage), 'aria-current': stage === 'current' && 'step' },
    h('h3', {}, wave ? `Wave ${wave}` : 'In no wave yet'),
    h('ul', {}, members.slice(0, MOST_MEMBERS).map(showMember)),
    members.length > MOST_MEMBERS && remark(`and ${members.length - MOST_MEMBERS} more`));
}

/** @param {Rollout} rollout @param {boolean} mayStop */
export function showRollout(rollout, mayStop) {
  const { id, state, reason, waves, host, path } = rollout;
  const stop = attempt('The rollout cannot be stopped', () => call('stop-rollout', { id }));
  const numbers = Array.from({ length: waves }, (_, index) => index + 1);
  return h('div', { class: 'card rollout', 'aria-label': 'Rollout', role: 'group' },
    h('header', {},
      h('h2', {}, 'Rollout'), resultBadge(state), h('span', {}, progressOf(rollout)),
      h('div', 'tools', mayStop && isUnderWay(rollout) && !reason &&
        button('Stop', stop, { style: 'danger' }))),
    reason && notice(state === 'stopped' ? 'warn' : 'bad', h('p', 'said', sentence(reason))),
    h('ol', 'waves', [...numbers, 0].map((wave) => showWave(rollout, wave))),
    h('p', 'rest', showStarter(rollout), ` · each wave bakes for ${duration(rollout.bake_ms)} · `,
      !rollout.driven_here && `only ${host} knows the hosts of each wave · `,
      h('a', { href: viewUrl('consumers', [['path', path]]) }, 'Consumers')));
}
