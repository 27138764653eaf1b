/* ENUMTRIALS and CONFIRM. call_end_plan begins a trial, and expiry.c or UNDO undoes it. */
#include "daemon/server/commands/change/trials.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/stored_plan.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/model/trial/amendments.h"
#include "daemon/model/trial/trial.h"
#include "daemon/server/commands/change/operations.h"
#include "daemon/server/commands/steps.h"

#include <inttypes.h>

enum {
	TRIAL_ENTRIES = 12,
	MOST_WARNINGS_OF_SPARED = 20,
};

bool trial_is_visible(const struct call *call, const struct stored_change *trial)
{
	const struct change *changes = trial->changes.items;

	if (!call_reads_into(call, trial->path))
		return false;
	for (size_t i = 0; i < trial->changes.count; i++)
		if ((i == 0 || changes[i].path != changes[i - 1].path) &&
		    call_may(call, changes[i].path, RIGHT_READ))
			return true;
	return false;
}

static void render_trial(struct call *call, const struct stored_item *item, size_t more_entries)
{
	const struct stored_change *trial = item->change;
	const struct share *home = stored_home(trial, call->snapshot->shares);

	render_map(call, TRIAL_ENTRIES + more_entries);
	entry_number(call, "number", item->number);
	entry_string(call, "id", stored_id_text(trial->id).text);
	entry_string(call, "path", trial->path);
	entry_string(call, "share", home ? home->name : "");
	entry_number(call, "time", item->arrival);
	entry_number(call, "until", stored_deadline(item));
	entry_string(call, "user", trial->author.user);
	entry_string(call, "login", trial->author.login);
	entry_string(call, "program", trial->author.program);
	entry_string(call, "host", item->host);
	entry_string(call, "route", route_name(trial->route));
	entry_string(call, "message", trial->message);
}

static int compare_ranks(const void *left, const void *right)
{
	const struct stored_item *a = left, *b = right;

	return trial_is_below(b->change, a->change) - trial_is_below(a->change, b->change);
}

/* Writes an array of what `render` writes for each trial, oldest first. It says whether it has. */
static void render_each(struct call *call,
			bool (*render)(struct call *call, const struct stored_item *item))
{
	CLEANUP(memory_release) struct stored_item *sorted = NULL;
	size_t start = call->out->size, count = 0, rendered = 0;

	EACH_TRIAL (item, call->snapshot->stored) {
		sorted = memory_extend(sorted, count, sizeof(*item));
		sorted[count++] = *item;
	}
	if (count > 0)
		qsort(sorted, count, sizeof(*sorted), compare_ranks);
	for (size_t i = 0; i < count && call->out->size <= call->limits->output_bytes; i++)
		rendered += render(call, &sorted[i]);
	resp_wrap_array(call->out, start, rendered);
}

static bool render_if_visible(struct call *call, const struct stored_item *item)
{
	if (!trial_is_visible(call, item->change))
		return false;
	render_trial(call, item, 0);
	return true;
}

void trials_render(struct call *call)
{
	render_each(call, render_if_visible);
}

static bool is_asked_for(const struct call *call, const struct change *change)
{
	const char *path = call->target.path.data, *below = path_below(path, change->path);

	if (below)
		return (path_depth(below) == 0 || !call_has(call, OPTION_NODE_ONLY)) &&
		       call_may(call, change->path, RIGHT_READ);
	return call_has(call, OPTION_INHERITED) && change->kind == CHANGE_VALUE &&
	       !change_is_definition(change) && call_may(call, path, RIGHT_READ) &&
	       change_reaches_key(change, call->snapshot->tree, path);
}

static bool render_with_changes(struct call *call, const struct stored_item *item)
{
	CLEANUP(changes_deinit) struct changes listed = { 0 };
	uint64_t show = DEFAULT_SHOW;

	for (size_t i = 0; i < item->change->changes.count; i++) {
		CLEANUP(trial_change_deinit)
		struct trial_change mine = trial_change_at(item->change, i, call->snapshot->schema);

		if (mine.is_known && is_asked_for(call, &mine.change))
			changes_add(&listed, mine.change);
	}
	if (listed.count == 0)
		return false;
	option_number(call, OPTION_SHOW, &show);
	show = show < listed.count ? show : listed.count;
	render_trial(call, item, 3);
	resp_string(call->out, "problems"); /* so that it can be read as an outcome */
	resp_array(call->out, 0);
	entry_number(call, "total", listed.count);
	resp_string(call->out, "changes");
	resp_array(call->out, show);
	/* An old value may have been handed on by an earlier trial, and so be of any age. */
	for (size_t i = 0; i < show; i++)
		render_change(call, &listed.items[i], NULL, ANY_AGE);
	return true;
}

bool run_enum_trials(struct call *call)
{
	if (!call_reads_into(call, call->target.path.data))
		return call_require(call, call->target.path.data, RIGHT_READ);
	if (!option_number(call, OPTION_SHOW, &(uint64_t){ 0 }))
		return false;
	render_each(call, render_with_changes);
	return true;
}

/* The trials that a share's snapshot has brought have one number. */
const struct stored_item *trial_find(struct call *call, uint64_t number)
{
	CLEANUP(buffer_deinit) struct buffer ids = { 0 };
	const struct stored_item *found = NULL;
	struct span id = option_text(call, OPTION_ID);
	size_t count = 0;

	EACH_TRIAL (item, call->snapshot->stored) {
		struct stored_id_text its = stored_id_text(item->change->id);

		if (item->number != number || (id.data && !text_is(id, its.text)) ||
		    !trial_is_visible(call, item->change))
			continue;
		buffer_printf(&ids, "%s%s (%s)", count++ ? ", " : "", its.text, item->change->path);
		found = item;
	}
	if (count == 0)
		call_fail(call, STATUS_DATA_NOT_FOUND,
			  "change %" PRIu64 " is not on trial%s: it never was, or has been undone, "
			  "confirmed or overwritten",
			  number, id.data ? " under that id" : "");
	else if (count > 1)
		call_fail(call, STATUS_INVALID_DATA,
			  "%zu trials came with change %" PRIu64
			  ", so give the id (--id) of one: %s",
			  count, number, ids.data);
	return count == 1 ? found : NULL;
}

static bool plan_confirmation(struct call *call)
{
	const struct stored_item *item = trial_find(call, checked_number(call, 0));

	if (!item)
		return false;
	if (stored_find_denied(item->change, call->access, &call->session->peer, RIGHT_WRITE))
		return call_fail(call, STATUS_ACCESS_DENIED,
				 "user %s may not confirm change %" PRIu64
				 ": that takes `write` on all that is on trial",
				 call->session->author.user, item->number);
	trial_confirm(call->commit.transaction, item, call->snapshot);
	return true;
}

static bool answer_confirmation(struct call *call)
{
	const struct trial_note *note = &call->commit.transaction->stored.trial;

	if (!call_has(call, OPTION_DRYRUN))
		log_event(EVENT_TRIAL_ENDED,
			  "user %s confirmed the trial of change %" PRIu64 " at %s",
			  call->session->author.user, note->number, note->path);
	return call_ok(call);
}

static bool confirm(struct call *call)
{
	return call_commit(call, answer_confirmation);
}

bool run_confirm(struct call *call)
{
	if (!argument_number(call, call->arguments[0], "the change number", &(uint64_t){ 0 }))
		return false;
	call_begin(call, ROUTE_API);
	return call_offload(call, WORKER_QUERIES, plan_confirmation, confirm);
}

struct sparing {
	struct operations *operations;
	struct key *slots; /* that are on trial */
	size_t warnings;
};

static void warn_of_spared(struct sparing *sparing, const struct change *change, const char *why)
{
	struct call *call = sparing->operations->call;

	if (call_may(call, change->path, RIGHT_READ) &&
	    sparing->warnings++ < MOST_WARNINGS_OF_SPARED)
		value_report(&sparing->operations->problems, SEVERITY_WARNING,
			     call->snapshot->schema, change->path, change_value(change), why);
}

/* Whoever applies the tried value would otherwise take it to be there for good. */
static bool warn_of_repeats(void *context, const char *path, const struct key *written)
{
	struct sparing *sparing = context;
	const struct operations *operations = sparing->operations;

	for (size_t i = 0; i < written->value_count; i++) {
		struct change change = { .path = path, .after = written->values[i] };

		if (slots_have(sparing->slots, &change) &&
		    change_agrees_in(&change, operations->call->snapshot->tree,
				     operations->working_copy->root))
			warn_of_spared(
				sparing, &change,
				"it is so only on trial, and is undone unless that is confirmed");
	}
	return true;
}

void operations_spare_trials(struct operations *operations)
{
	CLEANUP(changes_deinit) struct changes wanted = { 0 };
	CLEANUP(changes_deinit) struct changes allowed = { 0 };
	struct sparing sparing = { .operations = operations };
	const struct snapshot *before = operations->call->snapshot;
	struct handle *working_copy = operations->working_copy;
	struct conversion conversion = call_conversion(operations->call);

	if (!trials_at(before->stored, "/"))
		return;
	EACH_TRIAL (item, before->stored)
		slots_add_trial(&sparing.slots, item->change, before->schema);
	if (working_copy->written.on_trial)
		tree_walk(working_copy->written.on_trial, "/", warn_of_repeats, &sparing);
	key_release(&working_copy->written.on_trial);
	diff_trees(before->tree, working_copy->root, &wanted);
	for (size_t i = 0; i < wanted.count; i++)
		if (slots_have(sparing.slots, &wanted.items[i]))
			warn_of_spared(&sparing, &wanted.items[i],
				       "left as it is, because it is on trial");
		else
			changes_add(&allowed, wanted.items[i]);
	key_unref(sparing.slots);
	if (allowed.count == wanted.count)
		return;
	key_unref(working_copy->root);
	working_copy->root = key_ref(before->tree);
	changes_apply_where_possible(&allowed, &working_copy->root);
	conversion.schema = operations->state.schema;
	values_follow_definitions(&working_copy->root, &allowed, &conversion);
}
