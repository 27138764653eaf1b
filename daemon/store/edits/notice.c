/*
 * The report of the last edit, and what outlasts it: notices, and the list of parts that wait.
 * Those are in the file state, so they also outlast saves and restarts.
 */
#include "daemon/store/edits/notice.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/history/history.h"
#include "daemon/store/journal/journal_read.h"
#include "daemon/store/store.h"

#include "daemon/store/edits/error_files.h"
#include <stdio.h>

enum {
	MOST_NAMED = 5,
	TAIL_BYTES = sizeof("; and 18446744073709551615 more"),
};

/* Names the first few problems of that severity. */
static void name_values(struct notice *notice, const struct problems *problems,
			enum severity severity)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	size_t room = sizeof(notice->values) - TAIL_BYTES, named = 0;
	size_t total = severity == SEVERITY_ERROR ? problems->errors : problems->warnings;

	for (size_t i = 0; i < problems->count && named < MOST_NAMED && text.size < room; i++) {
		const struct problem *problem = &problems->items[i];

		if (problem->severity != severity)
			continue;
		buffer_append_string(&text, named++ ? "; " : "");
		if (problem->line)
			buffer_printf(&text, "line %u: ", problem->line);
		problem_print(problem, NULL, &text);
	}
	if (text.size > room)
		for (text.size = room; (text.data[text.size] & 0xc0) == 0x80;)
			text.size--; /* not inside a character */
	if (total > named)
		buffer_printf(&text, "; and %zu more", total - named);
	snprintf(notice->values, sizeof(notice->values), "%s", buffer_string(&text));
}

/* `other` is what the file is set against. */
static void describe(const struct change *change, const struct schema *schema, const char *other,
		     struct buffer *out)
{
	if (change->kind == CHANGE_VALUE) {
		value_print_brief(schema, change->before, out);
		buffer_append_string(out, " in the file, ");
		/* The file may have made it a secret, whose earlier text is then one too. */
		value_print_brief(schema,
				  change->after && value_is_secret(change->before) ? change->before
										   : change->after,
				  out);
		buffer_printf(out, " %s", other);
	} else if (change->kind == CHANGE_RENAME) {
		buffer_append_string(out, "spelt differently");
	} else {
		buffer_printf(out, "only %s", change->kind == CHANGE_ADD ? other : "in the file");
	}
}

void problems_add_disagreements(struct problems *problems, const struct changes *changes,
				const struct schema *schema, const char *other)
{
	for (size_t i = 0; i < changes->count; i++) {
		CLEANUP(buffer_deinit) struct buffer name = { 0 };
		CLEANUP(buffer_deinit) struct buffer message = { 0 };
		const struct change *change = &changes->items[i];

		if (problems_full(problems)) {
			problems->warnings += changes->count - i;
			return;
		}
		if (change->kind == CHANGE_VALUE)
			value_print_name(schema, change_value(change), &name);
		describe(change, schema, other, &message);
		problems_add(problems, SEVERITY_WARNING,
			     (struct place){ .path = change->path,
					     .property = name.size ? buffer_string(&name) : NULL },
			     "%s", buffer_string(&message));
	}
}

void store_report_edit(struct store *store, const char *file, enum edit_result result,
		       size_t applied, struct problems *problems)
{
	struct store_status *status = &store->status;
	bool failed = result == EDIT_PARTIAL || result == EDIT_REJECTED;

	log_problems(result == EDIT_REJECTED ? EVENT_EDIT_REJECTED : EVENT_EDIT_SKIPPED,
		     EVENT_EDIT_WARNING, folder_file(&store->folder, "%s", file).text, problems);
	problems_deinit(&status->edit.problems);
	status->edit = (struct edit_report){
		.result = result,
		.time = store_now(store),
		.file = file,
		.applied = applied,
		.problems = *problems,
	};
	*problems = (struct problems){ 0 };
	status->edits += result != EDIT_UNCHANGED && result != EDIT_IGNORED;
	status->failed_edits += failed;
}

void store_raise_notice(struct store *store, const struct snapshot *snapshot,
			enum notice_subject subject, enum notice_kind kind,
			const struct problems *problems, struct span bytes)
{
	struct notice *notice = &store->status.files.notices[subject];
	struct pending_error_file *kept = &store->pending.error_files[subject];
	struct xml_context xml = store_edit_context(store, snapshot, &widest_limits);

	*notice = (struct notice){ .kind = kind, .change_number = snapshot->number };
	if (kind == NOTICE_SHARE_SKIPPED)
		notice->change_number = store->status.files.based.major;
	name_values(notice, problems,
		    kind == NOTICE_PARTIAL || kind == NOTICE_SHARE_SKIPPED ? SEVERITY_ERROR
									   : SEVERITY_WARNING);
	store->status.notices_raised++;
	kept->is_due = store->pending.files = true;
	kept->bytes.size = 0;
	buffer_append(&kept->bytes, bytes.data, bytes.size);
	if (subject != ABOUT_SCHEMA)
		document_seal_secrets(&kept->bytes, &xml);
}

void store_end_one_notice(struct store *store, enum notice_subject subject)
{
	struct notice *notice = &store->status.files.notices[subject];

	store->pending.files |= notice->kind != NOTICE_NONE;
	*notice = (struct notice){ 0 };
}

void store_end_notice(struct store *store, enum notice_subject subject)
{
	store_end_one_notice(store, subject);
	if (subject == ABOUT_METABASE)
		store_end_one_notice(store, ABOUT_DROPPED_WRITES);
}

static bool equals_version(const struct store *store, const struct schema *schema,
			   const struct key *tree, struct version version)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	struct error error;
	CLEANUP(key_release)
	struct key *wanted = store_read_version(store, schema, version, &bytes, &error);

	return wanted &&
	       diff_keys(tree, wanted, "/", (struct diff_options){ .ignore_volatile = true },
			 &changes) &&
	       changes.count == 0;
}

static bool equals_major(const struct store *store, const struct schema *schema,
			 const struct key *tree, uint64_t major)
{
	struct version version;
	struct error error;

	return version_find_latest(&store->folder, major, &version, &error) &&
	       equals_version(store, schema, tree, version);
}

static bool is_undone(const struct change *change, const struct key *tree)
{
	const struct key *key = tree_find(tree, change->path);

	if (change->kind == CHANGE_VALUE)
		return value_equal(key ? key_slot(key, change_value(change)) : NULL,
				   change->before);
	return change->kind != CHANGE_DELETE || key;
}

struct undo_check {
	const struct key *tree;
	bool only_reading, undone;
};

static bool check_transaction(void *context, const struct transaction *transaction)
{
	struct undo_check *check = context;
	const struct changes *changes =
		check->only_reading ? &transaction->edit.reading : &transaction->changes;

	check->undone = changes->count > 0;
	for (size_t i = 0; check->undone && i < changes->count; i++)
		check->undone = is_undone(&changes->items[i], check->tree);
	return false;
}

static bool change_is_undone(const struct store *store, const struct key *tree,
			     const struct notice *notice)
{
	struct undo_check check = { tree, notice_has_other_reading(notice), false };
	uint64_t number = notice->change_number;

	return journal_visit(&store->folder, number - 1, number, check_transaction, &check) &&
	       check.undone;
}

/*
 * This compares values and does not watch for one command, so a rollback of other keys does not
 * count, and a start can tell as well after a crash.
 */
void store_end_notices_if_rolled_back(struct store *store, const struct snapshot *snapshot,
				      const struct key *tree)
{
	const struct notice *notice = &store->status.files.notices[ABOUT_METABASE];
	const struct notice *dropped = &store->status.files.notices[ABOUT_DROPPED_WRITES];

	if (notice->kind == NOTICE_STATE_BEHIND
		    ? equals_major(store, snapshot->schema, tree, notice->change_number)
		    : notice_asks_for_rollback(notice) && change_is_undone(store, tree, notice))
		store_end_one_notice(store, ABOUT_METABASE);
	if (dropped->kind != NOTICE_NONE &&
	    (change_is_undone(store, tree, dropped) ||
	     equals_version(store, snapshot->schema, tree, store->status.files.dropped_version)))
		store_end_one_notice(store, ABOUT_DROPPED_WRITES);
}

bool waiting_parts_exist(const struct file_state *files)
{
	return waiting_parts_count(files) > 0 ||
	       files->notices[ABOUT_METABASE].kind == NOTICE_SHARE_SKIPPED;
}

/* The list is apart from the notice, because the next edit replaces that. */
void store_list_waiting_part(struct store *store)
{
	struct file_state *files = &store->status.files;
	const struct notice *notice = &files->notices[ABOUT_METABASE];

	if (notice->kind != NOTICE_SHARE_SKIPPED || !notice->error_file)
		return;
	if (!file_state_waits_for(files, notice->error_file)) {
		store_forget_waiting_part(store, notice->change_number);
		if (waiting_parts_count(files) == MOST_WAITING_PARTS)
			return;
		files->waiting_parts[waiting_parts_count(files)] =
			(struct waiting_part){ notice->error_file, notice->change_number };
		store->pending.files = true;
	}
	if (files->metabase.state == FILE_WHOLE)
		store_end_one_notice(store, ABOUT_METABASE);
}

void store_forget_waiting_part(struct store *store, uint64_t major)
{
	struct waiting_part *list = store->status.files.waiting_parts;
	size_t count = waiting_parts_count(&store->status.files), kept = 0;

	for (size_t i = 0; i < count; i++)
		if (list[i].major != major)
			list[kept++] = list[i];
	store->pending.files |= kept < count;
	while (kept < count)
		list[kept++] = (struct waiting_part){ 0 };
}

/* The notice goes too, or the next round would list the part again. */
void store_give_up_waiting_part(struct store *store, struct waiting_part part)
{
	store_forget_waiting_part(store, part.major);
	if (store->status.files.notices[ABOUT_METABASE].error_file == part.error_file)
		store_end_one_notice(store, ABOUT_METABASE);
	log_file_event(EVENT_EDIT_WARNING, error_file_name(&store->folder, part.error_file).text,
		       "was deleted, so the edit of a share that waited in it is given up");
}

void store_forget_waiting_parts(struct store *store)
{
	while (waiting_parts_count(&store->status.files) > 0)
		store_forget_waiting_part(store, store->status.files.waiting_parts->major);
}
