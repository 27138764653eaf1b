/* A hand edit of MBSchema.xml, merged against the saved schema that it was made from. */
#include "daemon/store/edits/schema_edit.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/schema_merge.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/schema_copy.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/status.h"
#include "daemon/store/store.h"
#include "daemon/xml/schema/schema_file.h"
#include "daemon/xml/schema/schema_mark.h"

#include <errno.h>

void schema_edit_deinit(struct schema_edit *edit)
{
	buffer_deinit(&edit->bytes);
	schema_unref(edit->theirs);
	key_unref(edit->their_scopes);
	changes_deinit(&edit->scope_differences);
	problems_deinit(&edit->problems);
	*edit = (struct schema_edit){ 0 };
}

/* From a save that was cut short. Merging it could undo what programs have changed since. */
static void accept_own_file(struct store *store, const struct snapshot *snapshot,
			    const struct editable_file *file, struct buffer *bytes)
{
	struct error error;

	editable_file_clear_backup(file, false, &error);
	known_content_set(file->known, buffer_span(bytes), FILE_WHOLE);
	file->known->prepared_hash = 0;
	store->pending.schema_copy = store->pending.files = true;
	buffer_move(&store->pending.schema_bytes, bytes);
	store_flush(store, snapshot, &error);
}

bool store_detect_schema_edit(struct store *store, const struct snapshot *snapshot, bool forced,
			      struct schema_edit *edit, struct error *error)
{
	struct editable_file file;

	store_schema_file(store, &file);

	int result = editable_file_read(&file, store->limits.file_bytes, &edit->bytes);

	*error = (struct error){ 0 };
	if (result == -ENOENT) {
		known_content_set(file.known, span_of(""), FILE_MISSING);
		return false;
	}
	if (result < 0) {
		editable_file_unreadable(&file, result, error);
		log_file_event(EVENT_FILE_UNREADABLE, file.path.text, "%s", error->text);
		return false;
	}

	uint64_t hash = content_hash(buffer_span(&edit->bytes));

	/* What applied the first time would be repeated, over what programs have changed since. */
	if (hash == file.known->hash && (file.known->state == FILE_WHOLE || !forced))
		return false;
	if (hash == file.known->prepared_hash) {
		accept_own_file(store, snapshot, &file, &edit->bytes);
		return false;
	}
	edit->theirs = schema_file_read(buffer_span(&edit->bytes), &store->limits,
					&edit->their_scopes, &edit->problems);
	if (edit->theirs)
		return true;
	problems_to_error(&edit->problems, SCHEMA_NAME, error);
	store_finish_schema(store, snapshot, edit);
	return false;
}

/* Gives the base's schema, and notes how the scopes differ from the base's. */
static struct schema *read_base(const struct store *store, const struct snapshot *snapshot,
				struct schema_edit *edit)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(key_release) struct key *scopes = NULL;
	uint64_t mark = schema_mark_read(buffer_span(&edit->bytes));
	struct schema *base = NULL;
	bool stale = false;

	if (schema_copy_read_base(&store->folder, mark, &bytes, &stale))
		base = schema_file_read(buffer_span(&bytes), &widest_limits, &scopes, &problems);

	/* Without it, nothing that memory has gained since may count as removed. */
	bool is_behind = stale || schema_is_pending(&store->status, snapshot);

	if (!scopes)
		scopes = is_behind ? key_new(span_of("")) : scopes_extract(snapshot->tree);
	scope_edit_differences(scopes, edit->their_scopes, &edit->scope_differences);
	if (base)
		return base;
	return is_behind ? schema_new() : schema_ref(snapshot->schema);
}

static void warn_of_later(struct schema_edit *edit, const char *name)
{
	problems_add(
		&edit->problems, SEVERITY_WARNING, (struct place){ .property = name },
		"stays defined, because it was added after the save that this file was made from");
}

static void name_later_definitions(struct schema_edit *edit, const struct schema *base,
				   const struct schema *merged)
{
	const struct property *property;
	const struct key_type *key_type;

	for (size_t i = 0; (property = schema_property_at(merged, i)); i++)
		if (!schema_property_called(edit->theirs, span_of(property->name)) &&
		    !schema_property_called(base, span_of(property->name)))
			warn_of_later(edit, property->name);
	for (size_t i = 0; (key_type = schema_key_type_at(merged, i)); i++)
		if (!schema_key_type(edit->theirs, span_of(key_type->name)) &&
		    !schema_key_type(base, span_of(key_type->name)))
			warn_of_later(edit, key_type->name);
}

/* False if the values that exist stand in the way. */
static bool convert_values(struct store *store, const struct snapshot *snapshot,
			   struct schema_edit *edit, const struct schema *schema, struct key **root)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	CLEANUP(problems_deinit) struct problems broken = { 0 };

	values_convert(
		root, "/",
		&(struct conversion){ schema, &store->keyring, .old_schema = snapshot->schema });
	diff_trees(snapshot->tree, *root, &changes);

	struct admission admission = {
		.before = snapshot,
		.changes = &changes,
		.schema = schema,
		.after = *root,
		.policy = { &store->limits, &store->keyring, .origin = ORIGIN_EDIT },
	};

	if (admit(&admission, &broken))
		return true;
	problems_append(&edit->problems, &broken);
	return false;
}

struct transaction *store_merge_schema(struct store *store, const struct snapshot *snapshot,
				       struct schema_edit *edit, const struct author *author)
{
	CLEANUP(schema_release) struct schema *saved = read_base(store, snapshot, edit);
	CLEANUP(schema_release)
	struct schema *merged =
		schema_merge(saved, snapshot->schema, edit->theirs, &edit->problems);
	CLEANUP(key_release) struct key *root = key_ref(snapshot->tree);
	bool is_new = !schema_equal(merged, snapshot->schema);
	struct merge_rules rules = { .schema = merged,
				     .limits = &store->limits,
				     .keyring = &store->keyring,
				     .today = snapshot };

	name_later_definitions(edit, saved, merged);
	edit->applied = !is_new || convert_values(store, snapshot, edit, merged, &root);
	if (!edit->applied)
		return NULL;
	scope_edit_apply(&root, &edit->scope_differences, &rules, &edit->problems);

	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_SCHEMA, author, NULL);

	transaction->schema = is_new ? schema_ref(merged) : NULL;
	diff_trees(snapshot->tree, root, &transaction->changes);
	return transaction_changes_anything(transaction) ? transaction_ref(transaction) : NULL;
}

void store_finish_schema(struct store *store, const struct snapshot *snapshot,
			 struct schema_edit *edit)
{
	struct file_state *files = &store->status.files;
	bool whole = edit->applied && edit->problems.errors == 0;
	struct editable_file file;
	struct error error;

	/* From here on, going back to the text of our last save is an edit too. */
	store_schema_file(store, &file);
	editable_file_clear_backup(&file, false, &error);
	files->schema.prepared_hash = 0;
	known_content_set(&files->schema, buffer_span(&edit->bytes),
			  whole		      ? FILE_WHOLE
			  : edit->was_refused ? FILE_REFUSED
					      : FILE_PARTIAL);
	store_report_edit(store, SCHEMA_NAME,
			  whole		  ? EDIT_APPLIED
			  : edit->applied ? EDIT_PARTIAL
					  : EDIT_REJECTED,
			  edit->applied, &edit->problems);
	if (whole) {
		files->schema_behind = !schema_equal(snapshot->schema, edit->theirs) ||
				       !scopes_equal(snapshot->tree, edit->their_scopes);
		if (!files->schema_behind)
			files->schema_number = snapshot->schema_number;
		store->pending.schema_copy = true;
		buffer_move(&store->pending.schema_bytes, &edit->bytes);
		store_end_notice(store, ABOUT_SCHEMA);
	} else {
		store_raise_notice(store, snapshot, ABOUT_SCHEMA, NOTICE_PARTIAL,
				   &store->status.edit.problems, buffer_span(&edit->bytes));
	}
	store->pending.files = true;
	store_flush(store, snapshot, &error);
}
