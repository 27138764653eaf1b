/* An edit of which any part has no effect must not be reported as applied. */
#include "daemon/store/edits/edit_checks.h"

#include "daemon/model/schema/scope.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/store/edits/earlier_edits.h"
#include "daemon/store/edits/provenance.h"
#include "protocol/text.h"

struct search {
	struct edit *edit;
	const struct key *by_hand;
	struct document
		opened; /* the version that the buffer was opened from, as far as is known */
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
	const struct key *before = tree_find(edit->base, path);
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
static bool predates_secret(const struct search *search, const char *path, struct value *definition)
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
	const struct search *search = context;
	struct edit *edit = search->edit;

	for (size_t i = 0; i < scope->value_count; i++)
		if (edit->truth.is_copy)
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
	struct search search = { .edit = edit, .by_hand = by_hand };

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

	if (edit->truth.is_copy || edit->truth.is_foreign ||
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
	if (edit->document.borrowed && !store->status.files.lacks_definitions)
		scopes_walk(edit->document.borrowed, "/", report_deleted_definitions, edit);
	if (edit->document.made_secret)
		check_secrets(store, snapshot, edit);
	if (edit->document.ignored.count > 0)
		check_ignored(store, edit);
}
