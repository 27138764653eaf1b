// Modal forms. They stand outside the views, so that a live update never touches what is typed.

import { asFailure } from './api.js';
import { h, update } from './dom.js';
import { button, failureNotice } from './widgets.js';

/**
 * The dialog closes when `onSubmit` returns. If that throws a Failure, it shows it and stays.
 * What is under way cannot be cancelled, so the dialog waits for it.
 * Without `onSubmit` it only informs.
 * @param {{title: string, lead?: import('./dom.js').Content, action?: string,
 *   onSubmit?: () => unknown}} options
 * @param {import('./dom.js').Content[]} content
 */
export function openDialog({ title, lead, action, onSubmit }, ...content) {
  const opener = document.activeElement instanceof HTMLElement ? document.activeElement : null;
  const problem = h('div', 'problem');
  const cancel = button(onSubmit ? 'Cancel' : 'Close', () => dialog.close());
  let busy = false;

  async function onsubmit(/** @type {Event} */ event) {
    event.preventDefault();
    if (busy) return;
    busy = cancel.disabled = true;
    dialog.setAttribute('aria-busy', 'true');
    try {
      await onSubmit?.();
      dialog.close();
    } catch (error) {
      // A browser closes it at the second Escape, whatever the page says.
      if (dialog.open) update(problem, failureNotice(asFailure(error)));
      else openDialog({ title }, failureNotice(asFailure(error)));
    } finally {
      busy = cancel.disabled = false;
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

  const oncancel = (/** @type {Event} */ event) => busy && event.preventDefault();

  /** @type {HTMLDialogElement} */
  const dialog = h('dialog', { 'aria-label': title, onclose, oncancel },
    h('form', { onsubmit },
      h('header', {}, h('h2', {}, title), lead && h('p', 'lead', lead)),
      h('div', 'body', ...content),
      problem,
      h('footer', {},
        cancel,
        onSubmit && h('button', 'button primary', action))));
  document.body.append(dialog);
  dialog.showModal();
  const first = dialog.querySelector('input[type=radio]:checked') ?? document.activeElement;
  if (first instanceof HTMLElement) first.focus();
  if (first instanceof HTMLInputElement || first?.matches('textarea.line')) {
    /** @type {HTMLInputElement} */ (first).select();
  }
}

/**
 * For a button that acts at once. Only a failure opens a dialog.
 * @param {string} title
 * @param {() => Promise<unknown>} action
 */
export const attempt = (title, action) => () =>
  action().catch((error) => openDialog({ title }, failureNotice(asFailure(error))));
