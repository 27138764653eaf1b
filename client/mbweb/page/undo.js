// The dialog that undoes a change.

import { asFailure, call } from './api.js';
import { showOutcome } from './changes.js';
import { openDialog } from './dialogs.js';
import { h } from './dom.js';
import { session } from './session.js';
import { failureNotice, notice, problemNotice, toast } from './widgets.js';

/** An undo's dry run asks the guards, which may take long enough for another press. */
let isChecking = false;

/**
 * Shows what an undo would do, and does it if the user agrees.
 * @param {{number: number, message?: string}} entry
 * @param {() => void} [onDone]
 */
export async function confirmUndo({ number, message }, onDone) {
  if (isChecking) return;
  isChecking = true;
  const title = `Undo change ${number}`;
  const onSubmit = async () => {
    const { total, problems } = await call('undo', { number });
    toast(total === 0 ? 'Nothing was left to undo.'
      : `Change ${number} is undone${problems.length ? ', as far as it can be' : ''}.`);
    onDone?.();
  };
  try {
    const outcome = await call('check-undo', { number }).finally(() => (isChecking = false));
    const isOnTrial = session.status?.trials.some((trial) => trial.number === number);
    if (outcome.total === 0 && !isOnTrial) {
      openDialog({ title }, notice('plain', 'All is already as it was before this change.'));
      return;
    }
    const lead = [message && h('strong', 'said', `“${message}” `),
      'The undo is a new change, which can be undone in its turn.'];
    openDialog({ title, lead, action: 'Undo', onSubmit },
      outcome.total > 0 ? showOutcome(outcome)
        : notice('warn', 'This only ends its trial. No value changes now: what a later trial has ' +
          'replaced will not come back, and what later changes rest on stays.'),
      outcome.problems.map((problem) => problemNotice(problem)));
  } catch (error) {
    openDialog({ title, lead: 'It cannot be undone.' }, failureNotice(asFailure(error)));
  }
}
