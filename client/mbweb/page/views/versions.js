// The differences between any two versions in History/, or between one and the present.

import { asFailure, call } from '../api.js';
import { showOutcome } from '../changes.js';
import { h, update } from '../dom.js';
import { count, moment } from '../format.js';
import { viewUrl } from '../paths.js';
import { rootOf, session } from '../session.js';
import { blank, failureNotice, field, heading, keyPicker } from '../widgets.js';

const PRESENT = 'MEMORY';

/** @param {import('../paths.js').Route} route @returns {import('../main.js').View} */
export function versionsView(route) {
  const path = route.path ?? rootOf('/');
  const body = h('div');
  const [from, to] = ['from', 'to'].map((name) =>
    h('select', { 'data-focus': name, onchange: () => show(path) }));

  /** What the differences on show were worked out from. */
  let compared = '';

  /** @param {string} below */
  function show(below) {
    location.hash = viewUrl('versions', [['from', from.value], ['to', to.value], ['path', below]]);
  }

  /** @param {HTMLSelectElement} select @param {string[][]} choices @param {string} chosen */
  function fillChoices(select, choices, chosen) {
    const all = choices.some(([value]) => value === chosen) ? choices
      : [...choices, [chosen, chosen.replace('change:', 'After change ')]];
    update(select, all.map(([value, label]) =>
      h('option', { value, selected: value === chosen }, label)));
  }

  async function compare() {
    try {
      const outcome = await call('diff', { from: from.value, to: to.value, path });
      if (outcome.total === 0) {
        return blank('check', 'No differences', 'The two are the same at and below this key.');
      }
      return [h('p', 'summary', h('strong', {}, count(outcome.total, 'difference'))),
        ...showOutcome(outcome)];
    } catch (error) {
      if (asFailure(error).isOutage) throw error;
      return failureNotice(asFailure(error));
    }
  }

  /** A save makes a version without changing the tree, so the list is read at each tick. */
  async function load() {
    const versions = (await call('versions')).sort((a, b) => b.time - a.time)
      .map(({ major, minor, time }) =>
        [`${major}.${minor}`, `${major}.${minor} · ${moment(time)}`]);
    const choices = [[PRESENT, 'Now'], ...versions];
    fillChoices(from, choices,
      route.query.get('from') ?? (from.value || (versions[0]?.[0] ?? PRESENT)));
    fillChoices(to, choices, route.query.get('to') ?? PRESENT);
    const wanted = [from.value, to.value].map((side) => (side === PRESENT ? session.number : side));
    if (compared !== wanted.join()) update(body, await compare());
    compared = wanted.join();
  }

  const element = h('div', 'view',
    heading('Versions', 'Each save, and each hand edit, leaves a version in the history.'),
    h('div', 'toolbar start', field('From', from), field('To', to),
      keyPicker({ label: 'At or below', action: 'Show', value: path }, show)),
    body);
  return { title: 'Versions', path: route.path ?? undefined, element, load, ticks: true };
}
