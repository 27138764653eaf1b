// What is on trial, the time that it has left, and its confirmation.

import { call } from '../api.js';
import { showChanges, showRest } from '../changes.js';
import { attempt, openDialog } from '../dialogs.js';
import { h } from '../dom.js';
import { duration, moment } from '../format.js';
import { viewUrl } from '../paths.js';
import { mayWriteInto, session } from '../session.js';
import { confirmUndo } from '../undo.js';
import { badge, button, byline, keyLink, notice, toast } from '../widgets.js';

/** @typedef {import('../api.js').Trial} Trial */

const TICK_MS = 250;
const MOST_IN_BAR = 2;

/**
 * The daemon's time, in milliseconds. It moves only together with all countdowns, so that a row
 * that is drawn again looks the same, and its buttons are not replaced under the pointer.
 */
let now = 0;

/** @param {number} until */
function timeLeft(until) {
  const left = until / 1000 - (now || Date.now() + session.skew);
  return left > 0 ? `undone in ${duration(left)}` : 'due to be undone';
}

setInterval(() => {
  if (session.number >= 0) now = Date.now() + session.skew;
  for (const element of document.querySelectorAll('[data-until]')) {
    const text = timeLeft(Number(element.getAttribute('data-until')));
    if (element.textContent !== text) element.textContent = text;
  }
}, TICK_MS);

/** @param {Trial} trial */
export const countdown = ({ until }) => h('span',
  { class: 'badge warn', role: 'timer', title: moment(until), 'data-until': until },
  timeLeft(until));

/**
 * Shows what would stay, since another trial may have moved under the pointer.
 * @param {Trial} trial
 */
async function askConfirm({ number, id, path, message }) {
  const title = `Confirm change ${number}`;
  const trial = (await call('trials', { path })).find((one) => one.id === id);
  if (!trial) {
    openDialog({ title }, notice('plain', 'It is no longer on trial.'));
    return;
  }
  const onSubmit = async () => {
    await call('confirm', { number, id });
    toast(`Change ${number} is confirmed.`);
  };
  const lead = [message && h('strong', 'said', `“${message}” `), 'It then stays for good.'];
  openDialog({ title, lead, action: 'Confirm', onSubmit }, h('div', {}, countdown(trial)),
    h('div', 'card diff', showChanges(trial.changes), showRest(trial.changes.length, trial.total)));
}

/** @param {Trial} trial */
function showActions(trial) {
  const confirm = attempt(`Change ${trial.number} cannot be confirmed`, () => askConfirm(trial));
  return mayWriteInto(trial.path) && h('div', 'tools',
    button('Confirm', confirm, { focus: `confirm ${trial.id}` }),
    button('Undo now', () => confirmUndo(trial), { focus: `end ${trial.id}` }));
}

/** @param {Trial} trial */
const describe = ({ number, path, id }) => h('span', {},
  h('a', { href: viewUrl('timeline', [['path', path]]), 'data-focus': `trial ${id}` },
    `Change ${number}`), ' is on trial at ', keyLink(path));

/** For the bar under every view: those that end first. */
export function trialRows() {
  const all = [...session.status?.trials ?? []].sort((a, b) => a.until - b.until);
  const rest = all.length - MOST_IN_BAR;
  return [
    ...all.slice(0, MOST_IN_BAR).map((trial) =>
      h('div', 'trial', describe(trial), countdown(trial), showActions(trial))),
    rest > 0 && h('div', {}, h('a', { href: viewUrl('status') }, `${rest} more on trial`)),
  ];
}

/** @param {Trial} trial */
export const showTrial = (trial) => h('article', 'listed trial',
  h('div', 'title', describe(trial), countdown(trial), showActions(trial)),
  h('p', 'said', trial.message), byline(trial, h('span', {}, `· ${moment(trial.time)}`)));

/** @param {import('../api.js').TrialStep} step that a transaction is */
export function showTrialStep({ step, id, number }) {
  if (step !== 'begins') return badge(`${step} the trial of change ${number}`, 'accent');
  const open = session.status?.trials.find((trial) => trial.id === id);
  return open ? countdown(open) : badge('was on trial');
}
