/*
 * FOLLOW takes a consumer's report, and gives it its settings once they differ from those that it
 * has. The feed tells when to look, and the text of GETCONFIG whether they do.
 *
 * A reply may be lost or dropped, so the request alone says what the consumer has, and the same
 * request gives the same settings again.
 */
#include "daemon/base/memory.h"
#include "daemon/model/reference/results.h"
#include "daemon/server/commands/change/change_filter.h"
#include "daemon/server/commands/dispatch.h"
#include "daemon/server/commands/steps.h"
#include "daemon/server/commit/guard.h"
#include "daemon/server/consumer.h"
#include "daemon/store/disk/files.h"

#include <inttypes.h>
#include <sys/param.h>

enum {
	MOST_TEXT_BYTES = 4096,
	LONGEST_WAIT_MS = CONSUMER_SILENT_MS / 2,
	MOST_BYTES_ON_LOOP = 64 * KIB,
};

struct following {
	struct attachment attachment;
	uint64_t deadline_ms;
	uint64_t draft;		       /* that the settings are read with */
	bool is_new;		       /* nothing is known of what it has, but its own word */
	struct settings_version found; /* the changes since it last looked, and then the hash */
	struct error obstacle;	       /* to reading the settings, or else they are in the reply */
};

static struct following *following_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct following, attachment);
}

/* A bad text must not lose a report, so it is mended and not checked. */
static char *printable_copy(struct span text)
{
	CLEANUP(buffer_deinit) struct buffer printable = { 0 };

	text_append_printable(&printable,
			      (struct span){ text.data, MIN(text.size, MOST_TEXT_BYTES) });
	return memory_string(buffer_span(&printable));
}

static bool read_version(struct call *call, enum option option, struct settings_version *version)
{
	uint64_t *const parts[] = { &version->hash, &version->first, &version->last };
	struct span rest = option_text(call, option);

	for (size_t i = 0; rest.data && i < COUNT_OF(parts); i++) {
		const char *end = i + 1 < COUNT_OF(parts) ? memchr(rest.data, '-', rest.size)
							  : rest.data + rest.size;

		if (!end || !text_to_number((struct span){ rest.data, (size_t)(end - rest.data) },
					    parts[i]))
			return call_fail(call, STATUS_INVALID_DATA,
					 "%s takes a version that FOLLOW has given",
					 option_name(option));
		if (i + 1 < COUNT_OF(parts))
			rest = (struct span){ end + 1, rest.size - (size_t)(end + 1 - rest.data) };
	}
	/* Those are the numbers of another history. */
	if (version->first > version->last || version->last > call->snapshot->number)
		version->first = version->last = 0;
	return true;
}

/* The filter has also picked what lies below the consumer's path. */
static bool match_concerns(const struct consumer *consumer, const struct match *match)
{
	const struct transaction *transaction = match->transaction;

	if (consumer->reads_below || transaction->schema ||
	    results_are_unlisted(&transaction->results))
		return !match_is_empty(match);
	for (size_t i = 0; i < match->count; i++)
		if (path_below(transaction->changes.items[match->indexes[i]].path, consumer->key))
			return true;
	for (size_t i = 0; i < match->result_count; i++)
		if (path_below(match->results[i]->path, consumer->key))
			return true;
	return false;
}

/* For changes that the feed no longer has. */
static uint64_t last_change_along(const struct key *root, const char *path)
{
	struct lineage lineage;
	uint64_t last = 0;

	lineage_find(&lineage, root, path);
	for (size_t i = 0; i < lineage.count; i++)
		last = MAX(last, lineage.keys[i]->changed);
	return last;
}

/* The first and the last change since its watcher was woken that concern it, or zeroes. */
static struct settings_version find_changes(struct call *call)
{
	const struct consumer *consumer = call->session->consumer;
	const struct feed *feed = call->services->feed;
	CLEANUP(change_filter_deinit)
	struct change_filter filter = { consumer->path, true, .schema = call->snapshot->schema,
					.requester = call_requester(call) };
	struct settings_version found = { 0 };
	uint64_t since = consumer->watcher.number;
	size_t index = feed->count;

	if (since < feed->floor)
		found.first = following_of(call)->is_new
				      ? last_change_along(call->snapshot->tree, consumer->key)
				      : since + 1;
	found.last = found.first = found.first > since ? found.first : 0;
	while (index > 0 && feed_recent(feed, index - 1)->number > since)
		index--;
	for (; index < feed->count; index++)
		change_filter_offer(&filter, feed_recent(feed, index));
	change_filter_drop_shadowed(&filter, call->snapshot->tree);
	for (size_t i = 0; i < filter.count; i++) {
		uint64_t number = filter.matches[i].transaction->number;

		if (!match_concerns(consumer, &filter.matches[i]))
			continue;
		found.first = found.first ? MIN(found.first, number) : number;
		found.last = MAX(found.last, number);
	}
	return found;
}

/* Settings that were never seen to work leave their changes under suspicion. */
static uint64_t first_suspect(const struct consumer *consumer, uint64_t first_new)
{
	uint64_t earlier = consumer->taken_hash != consumer->offered.hash ? consumer->offered.first
			   : consumer->said != CONSUMER_WELL		  ? consumer->about.first
									  : 0;

	return earlier ? earlier : first_new;
}

static void offer(struct call *call, struct settings_version found)
{
	struct consumer *consumer = call->session->consumer;

	if (found.hash == consumer->offered.hash)
		return;
	found.first = first_suspect(consumer, found.first);
	if (!found.last)
		found.last = found.first ? MAX(found.first, consumer->offered.last)
					 : call->snapshot->number;
	consumer->offered = found;
}

static bool give_settings(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct consumer *consumer = call->session->consumer;
	const struct settings_version *version = &consumer->offered;
	const struct error *obstacle = &following_of(call)->obstacle;
	const struct stored_item *draft =
		stored_list_find(call->snapshot->stored, following_of(call)->draft);

	buffer_printf(&text, "%" PRIu64 "-%" PRIu64 "-%" PRIu64, version->hash, version->first,
		      version->last);
	render_map(call, 7);
	entry_string(call, "version", buffer_string(&text));
	entry_number(call, "number", version->last);
	entry_number(call, "first", version->first);
	entry_number(call, "on_trial", draft || consumer->is_on_trial);
	entry_string(call, "rollout", draft ? draft->change->name : "");
	text.size = 0;
	if (consumer->is_unreadable)
		buffer_printf(&text, "%s %s", status_name(obstacle->status), obstacle->text);
	entry_string(call, "error", buffer_string(&text));
	resp_string(call->out, "config");
	if (consumer->is_bare || consumer->is_unreadable)
		resp_null(call->out, call->version);
	else
		buffer_append(call->out, call->offload.reply.data, call->offload.reply.size);
	return true;
}

/* A commit leaves its settings as they are, but it may have asked to hear of that. */
static bool is_owed_settings(const struct call *call)
{
	const struct consumer *consumer = call->session->consumer;

	return consumer->taken_hash != consumer->offered.hash ||
	       (call_has(call, OPTION_ROLLOUT) && !following_of(call)->draft);
}

static bool follow(struct call *call);

static bool give_or_wait(struct call *call)
{
	struct consumer *consumer = call->session->consumer;
	struct guard *guard = call->session->guard;
	uint64_t now = call_now_ms(call), deadline = following_of(call)->deadline_ms;

	if (is_owed_settings(call))
		return give_settings(call);
	if (consumer_is_woken(consumer))
		return follow(call);
	if (guard && guard_is_deciding(guard)) {
		resp_simple(call->out, "PROPOSAL");
		return true;
	}
	if (consumer->ask_ms)
		deadline = MIN(deadline, consumer->ask_ms);
	if (consumer->is_interrupted || now >= deadline) {
		resp_null(call->out, call->version);
		return true;
	}
	if (guard)
		guard->awaited_number = UINT64_MAX;
	session_discard(call->session, &call->offload.reply);
	call->offload.reply.secret = consumer->is_waiting = true;
	return call_await_wake(call, deadline - now, follow);
}

static bool run_within(struct call *inner, const struct span *words, size_t count)
{
	call_take_words(inner, words, count);
	buffer_truncate(inner->out, 0);
	return command_prepare(inner) && command_run(inner);
}

/* On the loop or on a worker. */
static bool read_settings(struct call *call)
{
	struct following *following = following_of(call);
	struct buffer *config = &call->offload.reply;
	struct span path = buffer_span(&call->target.path);
	CLEANUP(snapshot_deinit)
	struct snapshot view = consumer_view(following->draft, call->snapshot, call->keyring);
	CLEANUP(call_deinit) struct call inner = call_within(call, &view, &view.tree, config);
	const struct span ready[] = { span_of("SHAREREADY"), path };
	struct span get[5] = { span_of("GETCONFIG"), span_of("0"), path };
	size_t count = 3;

	if (call_has(call, OPTION_REVEAL))
		get[count++] = span_of("REVEAL");
	if (call_has(call, OPTION_TYPED))
		get[count++] = span_of("TYPED");

	bool read = run_within(&inner, ready, COUNT_OF(ready)) && run_within(&inner, get, count);

	following->obstacle = read ? (struct error){ 0 } : inner.error;
	following->found.hash =
		content_hash(read ? buffer_span(config) : span_of(inner.error.text));
	return true;
}

static bool offer_what_was_read(struct call *call)
{
	struct consumer *consumer = call->session->consumer;
	const struct following *following = following_of(call);

	consumer->is_examining = false;
	consumer->is_unreadable = following->obstacle.status != STATUS_OK;
	offer(call, following->found);
	/* Whatever it says, it has not got these settings. */
	if (consumer->is_unreadable && consumer->said != CONSUMER_FAILED) {
		consumer->about = consumer->offered;
		consumer_report(consumer, CONSUMER_FAILED, following->obstacle.text);
	}
	return give_or_wait(call);
}

static bool has_large_values(const struct key *root, const char *path)
{
	struct lineage lineage;
	uint64_t bytes = 0;

	lineage_find(&lineage, root, path);
	for (size_t i = 0; i < lineage.count && bytes <= MOST_BYTES_ON_LOOP; i++)
		for (size_t j = 0; j < lineage.keys[i]->value_count; j++)
			bytes += lineage.keys[i]->values[j]->size;
	return bytes > MOST_BYTES_ON_LOOP;
}

static bool may_follow(struct call *call, const struct consumer *consumer)
{
	return (consumer->reads_below ? call_require_subtree : call_require)(call, consumer->path,
									     RIGHT_READ);
}

static bool follow(struct call *call)
{
	struct consumer *consumer = call->session->consumer;
	struct following *following = following_of(call);
	bool is_woken = consumer_is_woken(consumer), is_new = following->is_new;
	bool has_new_view = consumer->has_new_view;
	bool was_on_trial = consumer->is_on_trial;

	consumer->is_waiting = false;
	following->draft = consumer->draft;
	call->target.root = NULL;
	if (call_is_stopping(call))
		return call_refuse_stopping(call);
	if (!may_follow(call, consumer)) {
		consumer_free(consumer);
		return false;
	}
	consumer->settled = consumer_settled(consumer);
	following->found = is_woken ? find_changes(call) : (struct settings_version){ 0 };
	following->is_new = consumer->has_new_view = false;
	if (is_woken)
		consumer_watch(consumer);
	consumer->is_on_trial = consumer_is_on_trial(consumer);
	if (consumer->is_bare) {
		following->found.hash = uv_hrtime(); /* any that it has not had */
		if (is_new || has_new_view || following->found.last ||
		    consumer->is_on_trial != was_on_trial)
			offer(call, following->found);
		return give_or_wait(call);
	}
	if (!is_woken && !consumer->is_unreadable && !is_owed_settings(call))
		return give_or_wait(call);
	consumer->is_examining = true;
	if (consumer->draft || has_large_values(call->snapshot->tree, consumer->path))
		return call_offload(call, WORKER_QUERIES, read_settings, offer_what_was_read);
	return read_settings(call) && offer_what_was_read(call);
}

static bool is_described_by(const struct consumer *consumer, const struct call *call,
			    const char *name, const char *key)
{
	return consumer && consumer->key && strcmp(consumer->key, key) == 0 &&
	       strcmp(consumer->path, call->target.path.data) == 0 &&
	       strcmp(consumer->name, name) == 0 &&
	       consumer->reads_below == call_has(call, OPTION_SUBTREE) &&
	       consumer->is_bare == call_has(call, OPTION_BARE) &&
	       consumer->is_typed == call_has(call, OPTION_TYPED) &&
	       consumer->has_secrets == call_has(call, OPTION_REVEAL);
}

static void enlist(struct call *call, const char *name, const char *key,
		   struct settings_version since)
{
	struct consumer *consumer = consumer_new(call->services->consumers, call->session,
						 call->target.path.data, name);

	consumer->key = memory_string(span_of(key));
	consumer->reads_below = call_has(call, OPTION_SUBTREE);
	consumer->is_bare = call_has(call, OPTION_BARE);
	consumer->is_typed = call_has(call, OPTION_TYPED);
	consumer->has_secrets = call_has(call, OPTION_REVEAL);
	if (since.hash)
		consumer->offered = since;
	consumer->watcher.number = since.last ? since.last : call->snapshot->number;
	following_of(call)->is_new = true;
}

static void take_report(struct call *call, struct settings_version since,
			struct settings_version about)
{
	struct consumer *consumer = call->session->consumer;
	struct span message = option_text(call, OPTION_FAILED);
	CLEANUP(memory_release) char *failure = message.data ? printable_copy(message) : NULL;
	bool is_checking = !since.hash || call_has(call, OPTION_CHECKING);

	consumer->taken_hash = since.hash;
	consumer->about = about.hash ? about : since;
	consumer->is_interrupted = false;
	consumer_report(consumer,
			failure	      ? CONSUMER_FAILED
			: is_checking ? CONSUMER_CHECKING
				      : CONSUMER_WELL,
			failure);
}

bool run_follow(struct call *call)
{
	CLEANUP(memory_release) char *name = printable_copy(call->arguments[1]);
	CLEANUP(buffer_deinit) struct buffer key = { 0 };
	struct following *following = call_attach(call, sizeof(*following));
	struct span nearest = option_text(call, OPTION_NEAREST);
	struct settings_version since = { 0 }, about = { 0 };
	uint64_t timeout_ms = 0;

	if (!argument_number(call, call->arguments[2], "the time-out", &timeout_ms) ||
	    !read_version(call, OPTION_SINCE, &since) ||
	    !read_version(call, OPTION_ABOUT, &about) ||
	    !path_resolve(call->target.path.data, nearest.data ? nearest : span_of(""),
			  call->limits, &key, &call->error))
		return false;
	if ((nearest.data || call_has(call, OPTION_SUBTREE)) && !call_has(call, OPTION_BARE))
		return call_fail(call, STATUS_ERR, "NEAREST and SUBTREE go only with BARE");
	if (!is_described_by(call->session->consumer, call, name, key.data))
		enlist(call, name, key.data, since);
	take_report(call, since, about);
	following->deadline_ms =
		call_now_ms(call) + MIN(timeout_ms, LONGEST_WAIT_MS) + (timeout_ms > 0);
	return follow(call);
}

bool run_report(struct call *call)
{
	CLEANUP(memory_release) char *name = printable_copy(call->arguments[1]);
	CLEANUP(memory_release)
	char *failure = call->count > 2 ? printable_copy(call->arguments[2]) : NULL;
	struct consumer *consumer = consumer_new(call->services->consumers, call->session,
						 call->target.path.data, name);

	consumer->has_secrets = true;
	consumer_report(consumer, failure ? CONSUMER_FAILED : CONSUMER_WELL, failure);
	return call_ok(call);
}
