/*
 * Most files ask for their differences from their base. This also finds those that mean something
 * else, and the places where memory will not follow the file, since an edit of which any part has
 * no effect must not be reported as applied.
 */
#include "daemon/store/edits/compare.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/schema/scope.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/earlier_edits.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/record.h"
#include "daemon/store/edits/writers.h"
#include "daemon/store/history/history.h"
#include "daemon/store/store.h"
#include "daemon/xml/reconcile.h"

#include <inttypes.h>

struct secret_search {
	struct edit *edit;
	const struct key *by_hand;
	struct document opened; /* the version that the buffer was opened from, if known */
};

static void report(struct edit *edit, enum severity severity, const char *path,
		   const struct value *value, const char *message)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };

	value_print_name(edit->schema, value, &name);
	problems_add(&edit->refusals, severity,
		     (struct place){ .path = path, .property = buffer_string(&name) }, "%s",
		     message);
}

/* Leaving all of a scope's definitions to the daemon, as a template may, is no deletion. */
static bool report_deleted_definitions(void *context, const char *path, const struct key *borrowed)
{
	struct edit *edit = context;
	const struct key *before = tree_find(edit_origin(edit), path);
	bool is_deleted = key_is_scope(tree_find(edit->document.gaps, path));

	for (size_t i = 0; before && i < borrowed->value_count; i++)
		if (key_slot(before, borrowed->values[i]))
			report(edit, is_deleted ? SEVERITY_ERROR : SEVERITY_WARNING, path,
			       borrowed->values[i],
			       "its Definition is gone from the file, but stays in force because "
			       "the file still uses the name; to remove it, remove its values too");
	return true;
}

static bool lacks_name(void *definition, const char *path, const struct key *scope)
{
	(void)path;
	return !scope_definition_called(scope, span_of(value_name(definition)));
}

/* Whether the buffer was opened while it was plain. The file may have moved its scope since. */
static bool predates_secret(const struct secret_search *search, const char *path,
			    struct value *definition)
{
	const struct key *were_plain = search->opened.made_secret;
	struct change change = { .path = path, .after = definition };

	if (!were_plain || change_is_marked(search->by_hand, &change))
		return false;
	return key_is_scope(tree_find(search->opened.tree, path))
		       ? !lacks_name(definition, path, tree_find(were_plain, path))
		       : !scopes_walk(were_plain, "/", lacks_name, definition);
}

static bool report_plain_definitions(void *context, const char *path, const struct key *scope)
{
	const struct secret_search *search = context;
	struct edit *edit = search->edit;

	for (size_t i = 0; i < scope->value_count; i++)
		if (edit->source == FROM_HISTORY)
			report(edit, SEVERITY_WARNING, path, scope->values[i], STAYS_SECRET);
		else if (!predates_secret(search, path, scope->values[i]))
			report(edit, SEVERITY_ERROR, path, scope->values[i],
			       "a secret cannot become a plain value through the file, so its "
			       "Definition keeps SECURE; that takes `mbctl schema apply --force`");
	return true;
}

/* The base is no guide: it has SECURE from the first time that the buffer was saved. */
static void check_secrets(const struct store *store, const struct snapshot *snapshot,
			  struct edit *edit)
{
	CLEANUP(key_release) struct key *by_hand = edit_find_secrets_by_hand(store, snapshot, edit);
	struct secret_search search = { .edit = edit, .by_hand = by_hand };

	if (!edit_read_minor(store, edit, 0, &search.opened))
		edit_read_minor(store, edit, edit->version.minor, &search.opened);
	scopes_walk(edit->document.made_secret, "/", report_plain_definitions, &search);
	document_deinit(&search.opened);
}

/* Saves keep such text, so what the base has already is no part of this edit. */
static void check_ignored(const struct store *store, struct edit *edit)
{
	CLEANUP(document_deinit) struct document base = { 0 };
	const struct document *document = &edit->document;

	if (edit->source == FROM_HISTORY || edit->source == FROM_ELSEWHERE ||
	    !edit_read_minor(store, edit, edit->version.minor, &base))
		return;
	for (size_t i = 0; i < document->ignored.count; i++) {
		bool is_new = true;

		for (size_t j = 0; j < base.ignored.count; j++)
			is_new &= base.ignored_hashes[j] != document->ignored_hashes[i];
		if (is_new)
			problems_append(
				&edit->refusals,
				&(struct problems){ &document->ignored.items[i], 1, .errors = 1 });
	}
}

void edit_check(const struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	/* A file that left definitions to the daemon before has not deleted them now. */
	if (edit->document.borrowed &&
	    (edit->is_reloaded || !store->status.files.lacks_definitions))
		scopes_walk(edit->document.borrowed, "/", report_deleted_definitions, edit);
	if (edit->document.made_secret)
		check_secrets(store, snapshot, edit);
	if (edit->document.ignored.count > 0)
		check_ignored(store, edit);
}

static void find_disagreements(struct store *store, const struct snapshot *snapshot,
			       struct edit *edit, enum writers writers, enum notice_kind kind)
{
	edit_find_disagreements(store, snapshot, edit, writers, &edit->disagreements);
	edit->disagreement_kind = edit->disagreements.count > 0 ? kind : NOTICE_NONE;
}

/* A file without edits was put there for what it says, so memory has to follow it or say why not.
 */
static void check_unedited_file(struct store *store, const struct snapshot *snapshot,
				struct edit *edit)
{
	const struct file_state *files = &store->status.files;
	uint64_t major = edit->version.major;

	if (major_is_older(files->based.major, major))
		edit_plan_undo_of_older(store, snapshot, edit);
	if (major_is_older(major, files->saved.major))
		find_disagreements(store, snapshot, edit, WRITERS_ANY, NOTICE_OLD_VERSION);
	else if (major != files->based.major || files->mixed_majors)
		find_disagreements(store, snapshot, edit, WRITERS_FILES, NOTICE_OTHER_EDITS);
}

/* A stale buffer answers only for its own edits, unless it meets another's or is an old version. */
static void check_edited_file(struct store *store, const struct snapshot *snapshot,
			      struct edit *edit)
{
	const struct file_state *files = &store->status.files;
	uint64_t major = edit->version.major;

	if (major_is_older(files->based.major, major))
		find_disagreements(store, snapshot, edit, WRITERS_OLDER_FILES, NOTICE_OTHER_EDITS);
	if (!edit->disagreement_kind && (major != files->saved.major || files->mixed_majors) &&
	    edit_equals_earlier_minor(store, edit))
		find_disagreements(store, snapshot, edit, WRITERS_FILES, NOTICE_OLD_VERSION);
}

/* A file of unknown origin is refused only if it removes something. Additions lose nothing. */
static bool removes_anything(const struct changes *differences, const struct key *memory)
{
	for (size_t i = 0; i < differences->count; i++) {
		const struct change *change = &differences->items[i];
		const struct key *key = change->after ? NULL : tree_find(memory, change->path);

		if (key && (change->kind == CHANGE_DELETE ||
			    (change->before && change->before->kind != VALUE_COMMENT &&
			     key_slot(key, change->before))))
			return true;
	}
	return false;
}

/* In a share, what differs from our base may only be older, and would go back on every host. */
static const struct share *find_changed_share(const struct changes *differences,
					      const struct snapshot *memory)
{
	for (size_t i = 0; memory->shares && i < differences->count; i++) {
		const struct change *change = &differences->items[i];
		const struct share *share = shares_containing(memory->shares, change->path);

		if (share && !change_is_held(change, memory->tree))
			return share;
	}
	return NULL;
}

/* True if the file is another machine's, and has been refused for the harm that it could do. */
static bool refuse_if_from_elsewhere(struct store *store, const struct snapshot *snapshot,
				     struct edit *edit)
{
	const struct share *share = find_changed_share(&edit->differences, snapshot);
	struct problems problems = { 0 };

	if (!(share || removes_anything(&edit->differences, snapshot->tree)) ||
	    !edit_is_from_elsewhere(store, edit))
		return false;
	if (share)
		problems_add(
			&problems, SEVERITY_ERROR, (struct place){ .path = share->path },
			"the file seems to be another machine's, and it would change the share "
			"%s on every host; `mbctl adopt` applies the rest, and `mbctl import` "
			"the share",
			share->name);
	else
		problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 },
			     "this daemon never wrote ChangeNumber %" PRIu64 " in version %" PRIu64
			     ", so the file seems to be another machine's, and it would remove "
			     "settings; `mbctl adopt` applies it anyway",
			     edit->document.change_number, edit->version.major);
	store_reject(store, snapshot, edit, FILE_REFUSED, &problems);
	return true;
}

bool edit_compare(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	struct file_state *files = &store->status.files;
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);
	/* Our own file, or an edit that a start has finished, which a crash left unrecorded. */
	bool own = edit->hash == files->metabase.prepared_hash;
	bool redone = edit->hash == store->redone_hash;

	store->redone_hash = 0;
	document_reconcile(&edit->document, edit->base, &xml, &edit->refusals);
	diff_trees(edit->base, edit->document.tree, &edit->differences);
	edit_check(store, snapshot, edit);
	edit->serial = files->edit_serial + 1;
	if (edit->differences.count > 0 || edit->refusals.errors > 0)
		return true;
	if (own && edit->version.minor == 0 &&
	    major_is_older(files->saved.major, edit->version.major)) {
		files->saved = edit->version;
		files->saved_number = edit->document.change_number;
	}
	if (!redone)
		check_unedited_file(store, snapshot, edit);
	if (edit->differences.count > 0)
		return true;
	if (own)
		files->metabase.prepared_hash = 0;
	store_record_unchanged(store, snapshot, edit, own || redone);
	return false;
}

/* The earlier edit is taken out of what the file is compared with, and so stays in memory. */
static void become_second_buffer(struct edit *edit)
{
	edit_become(edit, EDIT_SECOND_BUFFER, edit->base);
	changes_apply_where_possible(&edit->reverts, &edit->origin);
	changes_deinit(&edit->differences);
	diff_trees(edit->origin, edit->document.tree, &edit->differences);
}

bool edit_classify(struct store *store, const struct snapshot *snapshot, struct edit *edit)
{
	if (edit->kind == EDIT_UNDO_OF_OLDER)
		return true;
	if (edit->differences.count == 0) {
		store_record_edit(store, snapshot, edit);
		return false;
	}
	if (refuse_if_from_elsewhere(store, snapshot, edit))
		return false;

	enum edit_kind kind = edit_weigh_earlier_edits(store, snapshot, edit, &edit->reverts);

	if (kind == EDIT_PLAIN)
		check_edited_file(store, snapshot, edit);
	else if (kind == EDIT_SECOND_BUFFER)
		become_second_buffer(edit);
	else
		edit_become(edit, kind, NULL);
	return true;
}
