/* CHANGES: the transactions after a change number, from memory or from the journal. */
#include "daemon/base/memory.h"
#include "daemon/server/commands/change/change_filter.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/journal/journal_read.h"

#include "daemon/model/reference/results.h"
#include <inttypes.h>

enum {
	PAGE_TRANSACTIONS = 256,
};

struct follower {
	struct attachment attachment;
	uint64_t since; /* its client has all changes up to this one */
	uint64_t deadline_ms;
};

static struct follower *follower_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct follower, attachment);
}

static struct change_filter filter_for(struct call *call)
{
	const char *path = call->target.path.data;

	return (struct change_filter){ .path = path,
				       .with_inherited = true,
				       .schema = call->snapshot->schema,
				       .requester = call_requester(call),
				       .is_one_key = !call_may_subtree(call, path, RIGHT_READ) };
}

static bool refuse_lost(struct call *call, const char *why)
{
	return call_fail(call, STATUS_CHANGES_LOST,
			 "the changes after %" PRIu64 " %s; read the subtree again",
			 follower_of(call)->since, why);
}

static bool lost_a_value(const struct match *match)
{
	for (size_t i = 0; i < match->count; i++) {
		const struct value *after =
			match->transaction->changes.items[match->indexes[i]].after;

		if (after && after->form == FORM_FORGOTTEN)
			return true;
	}
	return false;
}

/* Writes a page, if there is anything to write, and moves `since` on past it or past `last`. */
static bool render_page(struct call *call, const struct change_filter *filter, uint64_t last)
{
	CLEANUP(buffer_deinit) struct buffer page = { 0 };
	struct buffer *out = call->out;
	uint64_t page_bytes = call->limits->output_bytes < MIB ? call->limits->output_bytes : MIB;
	const char *lost = NULL;
	size_t count = 0;

	call->out = &page;
	for (size_t i = 0; i < filter->count; i++) {
		const struct match *match = &filter->matches[i];
		size_t size = page.size;

		if (match_is_empty(match))
			continue;
		match_render(call, match, SIZE_MAX);
		if (lost_a_value(match))
			lost = "include a VOLATILE value that a restart has dropped";
		else if (results_are_unlisted(&match->transaction->results))
			lost = "include more results of references than can be listed";
		else if (page.size + KIB > call->limits->output_bytes)
			lost = "include a transaction larger than limits.output_bytes";
		if (lost || (count > 0 && (count == PAGE_TRANSACTIONS || page.size > page_bytes))) {
			page.size = size;
			last = match->transaction->number - 1;
			break;
		}
		count++;
	}
	call->out = out;
	if (count == 0 && lost)
		return refuse_lost(call, lost);
	follower_of(call)->since = last;
	if (count > 0) {
		resp_array(out, 2);
		resp_number(out, last);
		resp_array(out, count);
		buffer_append(out, page.data, page.size);
	}
	return true;
}

static bool offer_for_journal_page(void *context, const struct transaction *transaction)
{
	struct change_filter *filter = context;

	change_filter_offer(filter, transaction);
	return filter->count < PAGE_TRANSACTIONS;
}

static bool scan_journal(struct call *call, struct journal_scan *scan)
{
	scan->until = call->snapshot->number;
	scan->stop_at_gap = true;
	if (!journal_read(call->folder, scan, &call->error))
		return false;
	if (scan->skipped)
		return refuse_lost(call, "were made in another copy of the data folder");
	return !scan->gap || refuse_lost(call, "are no longer all in the log");
}

struct rewinding {
	const char *path;
	struct key **path_values, *done;
};

static bool rewind_path_values(void *context, const struct transaction *transaction)
{
	struct rewinding *rewinding = context;

	path_values_undo_in_order(rewinding->path_values, &rewinding->done, rewinding->path,
				  transaction);
	return true;
}

/*
 * Sets the session's path values to the end of the page, if it needs them. Working them out from
 * the present takes all the rest of the journal, so each later page goes on from the one before.
 */
static bool move_path_values(struct call *call, const struct change_filter *filter, uint64_t end)
{
	struct watch_position *position = &call->session->watched;

	if (position->path_values && position->number == follower_of(call)->since &&
	    strcmp(position->path, filter->path) == 0) {
		for (size_t i = 0; i < filter->count; i++)
			path_values_redo(&position->path_values, filter->path,
					 filter->matches[i].transaction);
		position->number = end;
		return true;
	}
	key_unref(position->path_values);
	free(position->path);
	*position = (struct watch_position){ 0 };
	if (!filter->has_ancestors)
		return true;

	CLEANUP(key_release)
	struct key *path_values = path_values_new(call->snapshot->tree, filter->path);
	struct rewinding rewinding = { filter->path, &path_values, key_new(span_of("")) };
	bool read = scan_journal(call, &(struct journal_scan){ .since = end,
							       .visit = rewind_path_values,
							       .context = &rewinding });

	key_unref(rewinding.done);
	if (read)
		*position = (struct watch_position){ memory_string(span_of(filter->path)), end,
						     key_ref(path_values) };
	return read;
}

static bool page_from_journal(struct call *call)
{
	CLEANUP(change_filter_deinit)
	struct change_filter filter = filter_for(call);
	struct watch_position *position = &call->session->watched;
	struct journal_scan scan = { .since = follower_of(call)->since,
				     .visit = offer_for_journal_page,
				     .context = &filter };

	if (!scan_journal(call, &scan) || !move_path_values(call, &filter, scan.last))
		return false;
	change_filter_drop_shadowed(&filter, position->path_values);
	if (!render_page(call, &filter, scan.last))
		return false;
	/* The reply may have ended before the page did. */
	for (size_t i = filter.count;
	     position->path_values && i-- > 0 &&
	     filter.matches[i].transaction->number > follower_of(call)->since;)
		path_values_undo(&position->path_values, filter.path,
				 filter.matches[i].transaction);
	position->number = follower_of(call)->since;
	return true;
}

/* Telling which inherited changes a nearer key hid takes every transaction up to the present. */
static bool offer_for_page(void *context, const struct transaction *transaction)
{
	struct change_filter *filter = context;

	change_filter_offer(filter, transaction);
	return filter->has_ancestors || filter->count < PAGE_TRANSACTIONS;
}

static bool page_from_memory(struct call *call)
{
	CLEANUP(change_filter_deinit)
	struct change_filter filter = filter_for(call);
	const struct feed *feed = call->services->feed;
	uint64_t last = call->snapshot->number;
	size_t index = feed->count;

	while (index > 0 && feed_recent(feed, index - 1)->number > follower_of(call)->since)
		index--;
	for (; index < feed->count; index++) {
		if (!offer_for_page(&filter, feed_recent(feed, index))) {
			last = feed_recent(feed, index)->number;
			break;
		}
	}
	change_filter_drop_shadowed(&filter, call->snapshot->tree);
	return render_page(call, &filter, last);
}

static bool follow(struct call *call);

static bool after_journal(struct call *call)
{
	return call->offload.reply.size > 0 ? call_send_offloaded(call) : follow(call);
}

static bool after_wake(struct call *call)
{
	follower_of(call)->since = call->wait.watcher.number;
	return follow(call);
}

static bool follow(struct call *call)
{
	const struct follower *follower = follower_of(call);
	size_t start = call->out->size;

	call->target.root = NULL;
	if (call_is_stopping(call))
		return call_refuse_stopping(call);
	if (!call_require(call, call->target.path.data, RIGHT_READ))
		return false;
	if (follower->since < call->services->feed->floor)
		return call_offload(call, WORKER_QUERIES, page_from_journal, after_journal);
	if (!page_from_memory(call))
		return false;
	if (call->out->size > start)
		return true;
	if (call_now_ms(call) < follower->deadline_ms)
		return call_watch(call, follower->deadline_ms - call_now_ms(call), after_wake);
	resp_array(call->out, 2);
	resp_number(call->out, follower->since);
	resp_array(call->out, 0);
	return true;
}

bool run_changes(struct call *call)
{
	struct follower *follower = call_attach(call, sizeof(*follower));
	uint64_t timeout_ms = 0;

	if (!argument_number(call, call->arguments[0], "the change number", &follower->since) ||
	    !argument_number(call, call->arguments[2], "the time-out", &timeout_ms))
		return false;
	if (follower->since > call->snapshot->number)
		return refuse_lost(
			call, "cannot be given, because this metabase has not reached that number");
	if (follower->since < call->services->status->oldest_number)
		return refuse_lost(call, "are no longer all in the log");
	follower->deadline_ms = call_now_ms(call) + timeout_ms + (timeout_ms > 0);
	return follow(call);
}
