// The drafts that the user may read, and one of them with what can be done with it.

import { asFailure, call, checked, isError } from '../api.js';
import { showOutcome } from '../changes.js';
import { openDialog } from '../dialogs.js';
import { h, update } from '../dom.js';
import { count, day, moment } from '../format.js';
import { viewUrl } from '../paths.js';
import { session } from '../session.js';
import {
  badge, blank, button, byline, failureNotice, heading, keyLink, notice, problemNotice, toast,
} from '../widgets.js';

/**
 * @typedef {import('../api.js').Draft} Draft
 * @typedef {import('../api.js').Failure} Failure
 * @typedef {import('../api.js').Outcome} Outcome
 */

/**
 * With its id, the URL never leads to a later draft of the same name.
 * @param {{name: string, id: string}} draft
 */
export const draftUrl = ({ name, id }) => viewUrl('drafts', [['name', name], ['id', id]]);

/** @param {Draft} draft */
const showAuthor = (draft) => byline(draft, h('span', {}, `· ${moment(draft.time)}`),
  h('span', {}, `· expires ${day(draft.expires)}`));

/** @param {Draft} draft */
const showShare = ({ share }) => share && badge(`share ${share}`, 'accent');

/** @param {Draft} draft */
function showSummary(draft) {
  return h('article', { class: 'draft', 'data-name': draft.name },
    h('div', 'title',
      h('a', { class: 'name', href: draftUrl(draft), 'data-focus': draft.id }, draft.name),
      showShare(draft),
      h('span', 'aside', draft.total ? [count(draft.total, 'change'), ' in ', keyLink(draft.path)]
        : 'changes the schema')),
    h('p', 'said', draft.message), showAuthor(draft));
}

/** @returns {import('../main.js').View} */
function listView() {
  const list = h('div');

  async function load() {
    const drafts = await call('drafts');
    update(list, drafts.length ? h('div', 'card', drafts.map(showSummary))
      : blank('draft', 'No drafts', 'The review of your edits can save them as one. So can ',
        h('code', {}, 'mbctl --draft NAME'), '.'));
  }

  const lead = 'Changes that are stored, for someone to read and commit. The oldest comes first.';
  return { title: 'Drafts', element: h('div', 'view', heading('Drafts', lead), list), load };
}

/** @param {Draft} draft */
function confirmCommit({ name, id }) {
  async function onSubmit() {
    const { number } = checked(await call('commit-draft', { name, id }));
    toast(`Committed the draft ${name}${number ? ` as change ${number}` : ''}.`);
    location.hash = viewUrl('timeline');
  }
  openDialog({
    title: `Commit the draft ${name}?`, action: 'Commit', onSubmit,
    lead: 'Its guards are asked. The log names both you and its author.',
  });
}

/** @param {Draft} draft */
function confirmDrop({ name, id }) {
  async function onSubmit() {
    await call('drop-draft', { name, id });
    toast(`Dropped the draft ${name}.`);
    location.hash = viewUrl('drafts');
  }
  openDialog({
    title: `Drop the draft ${name}?`, action: 'Drop', onSubmit,
    lead: 'It goes for everyone, and cannot be brought back. No setting changes.',
  });
}

/**
 * The daemon's dry run of the commit says whether the user may make it, and all that it would do.
 * @param {Draft} draft
 * @returns {Promise<{plan?: Outcome, failure?: Failure}>}
 */
async function check({ name, id }) {
  try {
    return { plan: await call('check-draft', { name, id }) };
  } catch (error) {
    if (asFailure(error).isOutage) throw error;
    return { failure: asFailure(error) };
  }
}

/** @param {Draft & Outcome} draft @param {Awaited<ReturnType<check>>} result */
function showDraft(draft, { plan, failure }) {
  const { problems } = plan ?? draft;
  const isDenied = failure?.code === 'ACCESS_DENIED';
  const isSound = Boolean(plan) && !problems.some(isError);
  const mayDrop = !isDenied || (draft.user === session.rights.user && !session.readOnly);
  return [
    h('header', 'heading',
      h('div', {},
        h('nav', 'crumbs', h('a', { href: viewUrl('drafts') }, 'Drafts')),
        h('div', 'title', h('h1', 'said', draft.name), showShare(draft),
          h('span', 'aside', 'id ', h('code', {}, draft.id)))),
      h('div', 'tools',
        isSound && button('Commit', () => confirmCommit(draft), { style: 'primary' }),
        mayDrop && button('Drop', () => confirmDrop(draft), { icon: 'trash', style: 'danger' }))),
    h('div', 'about-draft', h('p', 'said', draft.message), showAuthor(draft)),
    draft.problems.length > 0 && notice('warn', h('strong', {}, 'It can no longer be committed. '),
      'It has to be dropped, and saved anew.'),
    ...problems.map((problem) => problemNotice(problem)),
    failure && (isDenied ? notice('plain', 'You may read this draft, but not commit it.')
      : failureNotice(failure)),
    ...showOutcome(isSound ? { ...draft, ...plan } : draft),
  ];
}

/** @param {import('../paths.js').Route} route @returns {import('../main.js').View} */
export function draftsView(route) {
  const name = route.query.get('name');
  if (!name) return listView();
  const element = h('div', 'view');
  let id = route.query.get('id');
  let isUnavailable = false;

  async function load() {
    try {
      const draft = await call('draft', { name, id });
      ({ id } = draft);
      const result = await check(draft);
      isUnavailable = [result.failure, ...result.plan?.problems ?? []]
        .some((one) => one?.code === 'UNAVAILABLE');
      update(element, showDraft(draft, result));
    } catch (error) {
      if (!['DATA_NOT_FOUND', 'CONFLICT'].includes(asFailure(error).code)) throw error;
      update(element, blank('draft', 'No such draft',
        'It has been committed or dropped, has expired, or is not yours to read. ',
        h('a', { href: viewUrl('drafts') }, 'See the drafts'), '.'));
    }
  }

  return {
    title: `Draft ${name}`, element, load,
    get ticks() {
      return isUnavailable;
    },
  };
}
