// The drafts that the user may read, and one of them with what can be done with it.

import { asFailure, call, checked, isError, readRecord } from '../api.js';
import { showChanges, showOutcome } from '../changes.js';
import { attempt, openDialog } from '../dialogs.js';
import { h, update } from '../dom.js';
import { count, day, isHidden, isNull, moment } from '../format.js';
import { draftUrl, viewUrl } from '../paths.js';
import { may, session } from '../session.js';
import {
  badge, blank, button, byline, failureNotice, field, heading, iconButton, keyLink, notice,
  problemNotice, toast,
} from '../widgets.js';
import { askRollout, isUnderWay, listRollouts, showRollout } from './rollouts.js';

/**
 * @typedef {import('../api.js').Draft} Draft
 * @typedef {import('../api.js').Failure} Failure
 * @typedef {import('../api.js').Outcome} Outcome
 * @typedef {import('../api.js').Rollout} Rollout
 * @typedef {{draft: Draft & Outcome, plan?: Outcome, failure?: Failure}} Reading
 *   The daemon's dry run of the commit says whether the user may make it, and whether it passes.
 */

/** @param {Draft} draft */
const showAuthor = (draft) => byline(draft, h('span', {}, `· ${moment(draft.time)}`),
  h('span', {}, `· expires ${day(draft.expires)}`),
  draft.share && badge(`share ${draft.share}`, 'accent'));

/** @param {Draft} draft */
function showSummary(draft) {
  return h('article', { class: 'listed', 'data-name': draft.name },
    h('div', 'title',
      h('a', { class: 'name', href: draftUrl(draft.name, draft.id), 'data-focus': draft.id },
        draft.name),
      h('span', 'aside', draft.total ? [count(draft.total, 'change'), ' in ', keyLink(draft.path)]
        : 'changes the schema')),
    h('p', 'said', draft.message), showAuthor(draft));
}

/** @returns {import('../main.js').View} */
function listView() {
  const list = h('div'), rollouts = h('div');
  const redraw = () => update(rollouts, listRollouts());

  async function load() {
    const drafts = await call('drafts');
    update(list, drafts.length ? h('div', 'card', drafts.map(showSummary))
      : blank('draft', 'No drafts', 'The review of your edits can save them as one. So can ',
        h('code', {}, 'mbctl --draft NAME'), '.'));
  }

  const lead = 'Changes that are stored, for someone to read and commit. The oldest comes first.';
  const element = h('div', 'view', heading('Drafts', lead), list, rollouts);
  return { title: 'Drafts', element, load, redraw };
}

/** @param {Draft} draft */
function confirmCommit({ name, id }) {
  const time = h('input', { class: 'mono', placeholder: 'never', autocomplete: 'off' });
  async function onSubmit() {
    const { number } =
      checked(await call('commit-draft', { name, id, for: time.value.trim() || null }));
    toast(`Committed the draft ${name}${number ? ` as change ${number}` : ''}.`);
    location.hash = viewUrl('timeline');
  }
  openDialog({
    title: `Commit the draft ${name}?`, action: 'Commit', onSubmit,
    lead: 'Its guards are asked. The log names both you and its author.',
  }, field('Unless it is confirmed, undo it after a time such as 15m', time));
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

/** @param {Draft} draft @param {import('../api.js').Change} change */
function revealButton({ name, id }, { path, property, old, new: now }) {
  const hasSecret = [old, now].flatMap((side) => (Array.isArray(side) ? [readRecord(side)] : []))
    .some((side) => isHidden(side) && !isNull(side) && !side.reference);
  const reveal = attempt(`${property} cannot be revealed`, async () => {
    const change = await call('draft-secret', { name, id, path, property });
    openDialog({ title: `A secret of the draft ${name}` },
      h('div', 'card diff', showChanges([change])));
  });
  return hasSecret && may('secrets', path) &&
    iconButton('reveal', `Reveal ${property}`, reveal, `eye ${path} ${property}`);
}

/**
 * Null if the user has no such draft.
 * @param {string} name
 * @param {?string} id
 * @returns {Promise<?Reading>}
 */
async function read(name, id) {
  let draft;
  try {
    draft = await call('draft', { name, id });
    return { draft, plan: await call('check-draft', { name, id: draft.id }) };
  } catch (error) {
    const failure = asFailure(error);
    if (['DATA_NOT_FOUND', 'CONFLICT'].includes(failure.code)) return null;
    if (failure.isOutage || !draft) throw failure;
    return { draft, failure };
  }
}

/** @param {string} name @param {?string} id @param {import('../dom.js').Content} [tools] */
const showHeading = (name, id, tools) => h('header', 'heading',
  h('div', {},
    h('nav', 'crumbs', h('a', { href: viewUrl('drafts') }, 'Drafts')),
    h('div', 'title', h('h1', 'said', name), h('span', 'aside', 'id ', h('code', {}, id)))),
  h('div', 'tools', tools));

/** @param {Reading} reading @param {Rollout} [rollout] its latest */
function showDraft({ draft, plan, failure }, rollout) {
  const { problems } = plan ?? draft;
  const isDenied = failure?.code === 'ACCESS_DENIED';
  const isSound = Boolean(plan) && !problems.some(isError);
  const mayDrop = !isDenied || (draft.user === session.rights.user && !session.readOnly);
  return [
    showHeading(draft.name, draft.id, !(rollout && isUnderWay(rollout)) && [
      isSound && button('Roll out', () => askRollout(draft), { style: 'primary' }),
      isSound && button('Commit', () => confirmCommit(draft)),
      mayDrop && button('Drop', () => confirmDrop(draft), { icon: 'trash', style: 'danger' }),
    ]),
    h('div', 'about-draft', h('p', 'said', draft.message), showAuthor(draft)),
    rollout && showRollout(rollout, !isDenied),
    draft.problems.some(isError) && notice('warn',
      h('strong', {}, 'It can no longer be committed. '), 'It has to be dropped, and saved anew.'),
    ...problems.map((problem) => problemNotice(problem)),
    failure && (isDenied ? notice('plain', 'You may read this draft, but not commit it.')
      : failureNotice(failure)),
    ...showOutcome(isSound ? { ...draft, ...plan } : draft, (one) => revealButton(draft, one)),
  ];
}

const showAbsence = () => blank('draft', 'No such draft',
  'It has been committed or dropped, has expired, or is not yours to read. ',
  h('a', { href: viewUrl('drafts') }, 'See the drafts'), '.');

/** @param {?Reading} reading */
const isProvisional = (reading) => [reading?.failure, ...reading?.plan?.problems ?? []]
  .some((one) => one?.code === 'UNAVAILABLE');

/** @param {import('../paths.js').Route} route @returns {import('../main.js').View} */
export function draftsView(route) {
  const name = route.query.get('name') ?? '';
  if (!name) return listView();
  const element = h('div', 'view');
  let id = route.query.get('id');
  /** @type {?Reading} */
  let reading = null;
  let readAt = '';

  /** A rollout moves on with no change to the tree, so it is asked for at each tick. */
  async function load() {
    const now = JSON.stringify([session.number, session.rights]);
    if (now !== readAt || isProvisional(reading)) reading = await read(name, id);
    readAt = now;
    id = reading?.draft.id ?? id;
    const rollout = (await call('rollouts')).filter((one) => one.draft_id === id).at(-1);
    const current = rollout?.state === 'committed' ? null : reading;
    update(element, current ? showDraft(current, rollout)
      : rollout ? [showHeading(name, id), showRollout(rollout, false)] : showAbsence());
  }

  return { title: `Draft ${name}`, element, load, ticks: true };
}
