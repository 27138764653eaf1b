/* The sentences of `attention` in STATUS. */
#include "daemon/server/commands/service/attention.h"

#include "daemon/model/reference/broken.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/server/commands/arguments.h"
#include "daemon/server/commands/consumer/listing.h"
#include "daemon/server/commands/data/references.h"
#include "daemon/server/commands/share/share_status.h"
#include "daemon/server/commit/guard.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/server/services.h"
#include "daemon/server/share/sharing.h"
#include "daemon/store/edits/error_files.h"
#include "daemon/store/status.h"
#include "protocol/resp.h"

#include "daemon/server/commands/change/trials.h"
#include "daemon/server/commit/expiry.h"
#include <inttypes.h>
#include <limits.h>

enum {
	MOST_NAMED = 5
};

struct attention {
	struct call *call;
	struct server_report report;
	struct buffer sentence;
	size_t count;
	bool is_whole; /* or else only about the keys that the caller may read */
};

static void end_sentence(struct attention *attention)
{
	if (attention->sentence.size == 0)
		return;
	resp_bulk(attention->call->out, buffer_span(&attention->sentence));
	attention->sentence.size = 0;
	attention->count++;
}

static void say(struct attention *attention, const char *text)
{
	buffer_append_string(&attention->sentence, text);
	end_sentence(attention);
}

/* One cause often fails several things, such as a save and a commit. It is said once. */
static void say_errors(struct attention *attention, const struct error *const *errors, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		bool is_new = errors[i]->status != STATUS_OK;

		for (size_t j = 0; is_new && j < i; j++)
			is_new = errors[j]->status == STATUS_OK ||
				 strcmp(errors[j]->text, errors[i]->text) != 0;
		if (is_new)
			say(attention, errors[i]->text);
	}
}

static const char *const causes[NOTICE_KINDS] = {
	[NOTICE_NO_BASE] = METABASE_NAME " was replaced by a file whose version is not in "
					 "the history, and nothing of it was applied",
	[NOTICE_OTHER_MACHINE] = METABASE_NAME " was replaced by another machine's file, and "
					       "nothing of it was applied",
	[NOTICE_OLD_VERSION] = METABASE_NAME " was replaced by an older version, and memory keeps "
					     "the changes made since",
	[NOTICE_OTHER_EDITS] = METABASE_NAME " was replaced by a file that lacks some earlier hand "
					     "edits; those edits are still in effect",
	[NOTICE_SECOND_BUFFER] =
		METABASE_NAME " lacks an earlier hand edit, and seems to be a second "
			      "buffer of the same version; both edits are in effect",
	[NOTICE_SECOND_THOUGHT] =
		METABASE_NAME " lacks an earlier hand edit, which was therefore undone",
	[NOTICE_OVERRODE] =
		METABASE_NAME " was replaced by an earlier version, which overrode what "
			      "programs had written",
	[NOTICE_STATE_BEHIND] =
		"state/ was put back from a copy, and the history has later changes",
	[NOTICE_UNREADABLE] = METABASE_NAME " was loaded with text that is not a valid value",
	[NOTICE_DROPPED] =
		"a start took " METABASE_NAME " as it is, and so dropped what programs had written",
};

static bool is_mended_by_adopting(const struct notice *notice)
{
	return causes[notice->kind] && !notice_asks_for_rollback(notice) &&
	       notice->kind != NOTICE_UNREADABLE;
}

/* The change may drop out of the log, so the version in the history is named too. */
static void add_ways_back(struct attention *attention, const struct notice *notice)
{
	const struct store_status *status = attention->call->services->status;
	struct buffer *sentence = &attention->sentence;
	bool is_in_log = notice->change_number > status->oldest_number;

	if (is_in_log)
		buffer_printf(sentence,
			      "; `mbctl rollback --change %" PRIu64 "` brings their values back",
			      notice->change_number);
	buffer_printf(sentence,
		      "; `mbctl rollback %" PRIu64 ".%" PRIu64
		      "` returns to the whole tree as it was",
		      status->files.dropped_version.major, status->files.dropped_version.minor);
}

static void add_way_out(struct attention *attention, const struct notice *notice, const char *kept)
{
	const struct call *call = attention->call;
	struct buffer *sentence = &attention->sentence;

	if (notice->kind == NOTICE_DROPPED) {
		add_ways_back(attention, notice);
	} else if (notice->kind == NOTICE_OVERRODE) {
		buffer_printf(sentence,
			      "; `mbctl rollback --change %" PRIu64 "` brings their values back",
			      notice->change_number);
	} else if (notice_has_other_reading(notice)) {
		buffer_printf(sentence,
			      "; `mbctl rollback --change %" PRIu64 " --other-reading` %s",
			      notice->change_number,
			      notice->kind == NOTICE_SECOND_BUFFER
				      ? "undoes the earlier one"
				      : "brings it back, and keeps the later one");
	} else if (notice->kind == NOTICE_STATE_BEHIND) {
		buffer_printf(sentence, "; `mbctl rollback %" PRIu64 "` brings them back",
			      notice->change_number);
	} else if (!is_mended_by_adopting(notice)) {
		buffer_append_string(sentence, "; correct the file or use `mbctl set`");
	} else {
		buffer_append_string(sentence, "; `mbctl adopt");
		if (kept) {
			buffer_append_char(sentence, ' ');
			text_append_shell_word(sentence, kept);
		}
		buffer_append_string(sentence, "` makes memory equal to that file");
		if (metabase_awaits_start(call->services->status, call->snapshot))
			buffer_append_string(sentence, ", and so does a restart");
	}
	buffer_append_string(sentence, "; `mbctl save` dismisses this");
}

static void say_notice(struct attention *attention, const struct notice *notice, bool in_place)
{
	struct filename kept = error_file_name(attention->call->folder, notice->error_file);
	struct buffer *sentence = &attention->sentence;

	if (notice->kind == NOTICE_NONE && !in_place)
		return;
	if (causes[notice->kind])
		buffer_append_string(sentence, causes[notice->kind]);
	else if (notice->kind == NOTICE_SHARE_SKIPPED)
		buffer_append_string(sentence,
				     "a hand edit was not applied in full; `mbctl reload` tries "
				     "its shared part again, and `mbctl save` gives it up");
	else if (in_place)
		buffer_append_string(sentence, "a hand edit was not applied in full; correct the "
					       "file, or let `mbctl save` replace it");
	else
		buffer_append_string(sentence,
				     "a hand edit was not applied in full, and now only its "
				     "error file has it; `mbctl save` dismisses this");
	if (*notice->values)
		buffer_printf(sentence, " (%s)", notice->values);
	if (causes[notice->kind])
		add_way_out(attention, notice, notice->error_file ? kept.text : NULL);
	if (notice->error_file && !is_mended_by_adopting(notice))
		buffer_printf(sentence, "; the file is kept as %s", kept.text);
	end_sentence(attention);
}

static void say_files(struct attention *attention)
{
	const struct store_status *status = attention->call->services->status;
	const struct file_state *files = &status->files;
	enum content_state state = files->metabase.state;

	if (status->handling == HANDLING_IGNORED)
		say(attention, METABASE_NAME
		    " was edited while live editing is off; `mbctl reload` applies it");
	if (state == FILE_MISSING)
		say(attention, METABASE_NAME " is missing; `mbctl save` writes it again");
	say_notice(attention, &files->notices[ABOUT_DROPPED_WRITES], false);
	if (files->notices[ABOUT_METABASE].kind != NOTICE_NONE)
		say_notice(attention, &files->notices[ABOUT_METABASE],
			   state != FILE_WHOLE && state != FILE_MISSING);
	for (size_t i = 0; i < waiting_parts_count(files); i++) {
		if (files->waiting_parts[i].error_file == files->notices[ABOUT_METABASE].error_file)
			continue;
		buffer_printf(
			&attention->sentence,
			"a hand edit of a share was skipped, and now only %s has it; ",
			error_file_name(attention->call->folder, files->waiting_parts[i].error_file)
				.text);
		say(attention, "`mbctl reload` tries it again, and `mbctl save` gives it up");
	}
	say_notice(attention, &files->notices[ABOUT_SCHEMA],
		   files->schema.state == FILE_PARTIAL || files->schema.state == FILE_REFUSED);
}

struct value_list {
	struct attention *attention;
	const char *lead;
	const struct resolver
		*resolver; /* NULL, or leaves out the references that are not broken */
	size_t count;
};

static bool name_values(void *context, const char *path, const struct key *key)
{
	struct value_list *list = context;
	struct buffer *sentence = &list->attention->sentence;

	if (!list->attention->is_whole && !call_may(list->attention->call, path, RIGHT_READ))
		return true;
	for (size_t i = 0; i < key->value_count; i++) {
		if (list->resolver &&
		    !reference_is_broken(*list->resolver, path, key->values[i]->id))
			continue;
		if (list->count++ == MOST_NAMED) {
			buffer_append_string(sentence, "; and more");
			return false;
		}
		buffer_printf(sentence, "%s%s: ", list->count > 1 ? "; " : list->lead, path);
		value_print_name(list->attention->call->snapshot->schema, key->values[i], sentence);
	}
	return true;
}

static void say_references(struct attention *attention)
{
	struct resolver resolver = call_resolver(attention->call);
	struct value_list list = { attention, "some references have no result (",
				   .resolver = &resolver };

	resolver.root = attention->call->snapshot->tree;
	if (attention->is_whole)
		resolver.requester = NULL;
	tree_walk(attention->report.suspect_references, "/", name_values, &list);
	if (list.count > 0)
		say(attention, "); `mbctl check KEY` says why");
}

static void say_secrets(struct attention *attention)
{
	struct value_list list = { attention,
				   .lead = "this daemon's key does not open some secrets (" };

	tree_walk(attention->report.unusable_secrets, "/", name_values, &list);
	if (list.count > 0)
		say(attention,
		    "); set them again with `mbctl set`, or stop the daemon and put back the "
		    "key that sealed them; a credential that was replaced goes in as "
		    "metabase.key.old");
	if (attention->is_whole && attention->call->services->status->weak_credential)
		say(attention,
		    "the credential metabase.key has fewer than 32 bytes, so secrets sealed "
		    "with it can be guessed; give it as metabase.key.old, put 32 random bytes in "
		    "metabase.key, and restart");
}

static void say_guards(struct attention *attention)
{
	LIST_EACH (link, &attention->call->services->guards->all) {
		if (guard_at(link)->presence == GUARD_AWAY &&
		    (attention->is_whole ||
		     call_reads_into(attention->call, guard_at(link)->record.path)))
			guard_explain_absence(guard_at(link), &attention->sentence);
		end_sentence(attention);
	}
}

static void say_consumers(struct attention *attention)
{
	EACH_CONSUMER (consumer, attention->call->services->consumers) {
		struct consumer_row row = consumer_row(consumer);

		if (row.state != CONSUMER_FAILED ||
		    !(attention->is_whole || consumer_row_is_about(attention->call, &row, "/")))
			continue;
		consumer_row_withhold(attention->call, &row, consumer);
		consumer_row_explain(&row, INT_MAX, &attention->sentence);
		end_sentence(attention);
	}
}

/* The obstacle may name any key. */
static void say_overdue(void *context, const struct stored_item *item, const char *cause,
			const char *obstacle)
{
	struct attention *attention = context;

	if (!attention->is_whole && !trial_is_visible(attention->call, item->change))
		return;
	buffer_printf(&attention->sentence,
		      "the trial of change %" PRIu64
		      " at %s is overdue: %s, but it has yet to be undone%s%s",
		      item->number, item->change->path, cause, attention->is_whole ? ": " : "",
		      attention->is_whole ? obstacle : "");
	end_sentence(attention);
}

static void say_shares(struct attention *attention)
{
	EACH_SHARE (share, attention->call->snapshot->shares) {
		struct share_health health =
			sharing_health(attention->call->services->sharing, share);

		if (!health.needs_attention ||
		    !(attention->is_whole || call_reads_into(attention->call, share->path)))
			continue;
		buffer_printf(&attention->sentence, "the share %s is %s: ", share->name,
			      share_state_name(health.state));
		say(attention, share_problem(attention->call, share, &health));
	}
}

static void say_declarations(struct attention *attention)
{
	const struct declared_shares *all =
		declarer_shares(&attention->call->services->sharing->declarer);
	const struct shares *shares = attention->call->snapshot->shares;

	for (size_t i = 0; i < all->count; i++) {
		const struct declared_share *declared = &all->items[i];
		const struct share *share = shares_find(shares, span_of(declared->name));

		if (!share || path_compare(share->path, declared->path) != 0) {
			buffer_printf(&attention->sentence, "the share %s is declared at %s, ",
				      declared->name, declared->path);
			say(attention,
			    "but another of this host's shares has that name or overlaps "
			    "that path; leave that one");
		} else if (share_is_joined(share) && declared->keys.failure.status != STATUS_OK) {
			buffer_printf(&attention->sentence,
				      "a key of the share %s cannot be read: ", declared->name);
			say(attention, declared->keys.failure.text);
		}
	}
}

static void say_store(struct attention *attention)
{
	const struct store_status *status = attention->call->services->status;
	struct file_sync_report sync = file_sync_report(attention->call->services->file_sync);
	const struct error *errors[] = {
		&status->unreadable,  &status->awaited_guard,	 &status->save,
		&status->write_error, attention->report.refusal, attention->report.unknown_names,
		&sync.config_error
	};

	say_files(attention);
	say_errors(attention, errors, COUNT_OF(errors));
	if (status->files.damage_found)
		say(attention, "a file in state/ was damaged or missing, as the event log says; "
			       "`mbctl save` dismisses this");
}

static size_t say_all(struct call *call, bool is_whole)
{
	struct attention attention = { call, server_report(call->server), .is_whole = is_whole };
	size_t start = call->out->size;

	if (is_whole)
		say_store(&attention);
	say_secrets(&attention);
	say_references(&attention);
	say_guards(&attention);
	say_consumers(&attention);
	expiry_each_overdue(call->services->expiry, say_overdue, &attention);
	say_shares(&attention);
	if (is_whole)
		say_declarations(&attention);
	resp_wrap_array(call->out, start, attention.count);
	buffer_deinit(&attention.sentence);
	return attention.count;
}

size_t attention_render(struct call *call)
{
	return say_all(call, call->session->peer.administrator);
}

size_t attention_count(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer unsent = { 0 };
	struct buffer *out = call->out;

	call->out = &unsent;

	size_t count = say_all(call, true);

	call->out = out;
	return count;
}
