// Modal forms. They stand outside the views, so that a live update never touches what is typed.

import { asFailure } from './api.js';
import { h, update } from './dom.js';
import { button, failureNotice } from './widgets.js';

/**
 * The dialog closes when `onSubmit` returns. If that throws a Failure, it shows it and stays.
 * Without `onSubmit` it only informs.
 * @param {{title: string, lead?: import('./dom.js').Content, action?: string,
 *   onSubmit?: () => unknown}} options
 * @param {import('./dom.js').Content[]} content
 */
export function openDialog({ title, lead, action, onSubmit }, ...content) {
  const opener = document.activeElement instanceof HTMLElement ? document.activeElement : null;
  const problem = h('div', 'problem');
  let busy = false;

  async function onsubmit(/** @type {Event} */ event) {
    event.preventDefault();
    if (busy) return;
    busy = true;
    dialog.setAttribute('aria-busy', 'true');
    try {
      await onSubmit?.();
      dialog.close();
    } catch (error) {
      update(problem, failureNotice(asFailure(error)));
    } finally {
      busy = false;
      dialog.removeAttribute('aria-busy');
    }
  }

  // The browser gives the focus back only if the opener has not been drawn anew meanwhile.
  function onclose() {
    dialog.remove();
    if (!opener || opener.isConnected || document.querySelector('dialog')) return;
    const name = CSS.escape(opener.dataset.focus ?? '');
    const heir = document.querySelector(`[data-focus="${name}"]`) ?? document.querySelector('main');
    if (heir instanceof HTMLElement) heir.focus();
  }

  /** @type {HTMLDialogElement} */
  const dialog = h('dialog', { 'aria-label': title, onclose },
    h('form', { onsubmit },
      h('header', {}, h('h2', {}, title), lead && h('p', 'lead', lead)),
      h('div', 'body', ...content),
      problem,
      h('footer', {},
        button(onSubmit ? 'Cancel' : 'Close', () => dialog.close()),
        onSubmit && h('button', 'button primary', action))));
  document.body.append(dialog);
  dialog.showModal();
  const first = dialog.querySelector('input[type=radio]:checked') ?? document.activeElement;
  if (first instanceof HTMLElement) first.focus();
  if (first instanceof HTMLInputElement || first?.matches('textarea[rows="1"]')) {
    /** @type {HTMLInputElement} */ (first).select();
  }
}
