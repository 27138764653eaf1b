/* Starting without a checkpoint: a new folder, files from elsewhere, or state/ lost. */
#include "daemon/store/start/first_start.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/schema_merge.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/secret/secret.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/adoption.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/key_file.h"
#include "daemon/store/start/recovery.h"
#include "daemon/store/start/start.h"
#include "daemon/store/start/take_in.h"
#include "daemon/store/store.h"
#include "daemon/xml/schema/schema_file.h"

#include <errno.h>

static bool read_schema(struct start *start, struct buffer *bytes, bool *missing)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct store *store = start->store;
	struct editable_file file;

	store_schema_file(store, &file);

	int result = editable_file_read(&file, store->limits.file_bytes, bytes);

	*missing = result == -ENOENT;
	if (*missing) {
		start->snapshot->schema = schema_builtin();
		return true;
	}
	if (result < 0)
		return editable_file_unreadable(&file, result, start->error);
	start->snapshot->schema = schema_file_read(buffer_span(bytes), &store->limits,
						   &start->schema_scopes, &problems);
	if (!start->snapshot->schema)
		return problems_to_error(&problems, file.path.text, start->error);
	log_problems(EVENT_FILE_WARNING, EVENT_FILE_WARNING, file.path.text, &problems);
	return true;
}

static bool take_schema(struct start *start)
{
	struct store *store = start->store;
	struct pending_writes *pending = &store->pending;

	if (!read_schema(start, &pending->schema_bytes, &pending->schema_file))
		return false;
	if (pending->schema_file)
		schema_file_write(start->snapshot->schema, NULL, span_of(""),
				  &pending->schema_bytes);
	pending->schema_copy = true;
	known_content_set(&store->status.files.schema, buffer_span(&pending->schema_bytes),
			  FILE_WHOLE);
	store->status.files.schema_number = 0;
	return true;
}

static bool parse(struct start *start, struct edit *edit, struct problems *problems)
{
	CLEANUP(heap_growth_end) struct huge_pages growth = heap_growth_begin(edit->bytes.size);
	struct store *store = start->store;
	struct xml_context xml = store_xml_context(store, start->snapshot->schema, &store->limits);
	uint64_t time = store->seen.modified_ns ? store->seen.modified_ns / 1000 : store_now(store);

	xml.known_scopes = start->schema_scopes;
	problems_deinit(problems);
	return document_read(buffer_span(&edit->bytes), &xml, time, &edit->document, problems);
}

static bool parse_newest_version(struct start *start, const struct versions *versions,
				 struct edit *edit, struct problems *problems)
{
	struct error error;

	for (size_t i = versions->count; i-- > 0;)
		if (version_read(&start->store->folder, versions->items[i].version, &edit->bytes,
				 &error) &&
		    parse(start, edit, problems))
			return true;
	return false;
}

/* MetaBase.xml, or else the newest version in the history, or in an empty folder the starter. */
static bool find_document(struct start *start, struct edit *edit, struct problems *problems,
			  bool *from_history)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	struct store *store = start->store;
	struct editable_file file;

	store_metabase_file(store, &file);
	store->folder.disk->describe(store->folder.disk, file.path.text, &store->seen);

	int result = editable_file_read(&file, store->limits.file_bytes, &edit->bytes);

	if (result == 0 && parse(start, edit, problems))
		return true;
	if (result == 0)
		problems_to_error(problems, file.path.text, start->error);
	else
		editable_file_unreadable(&file, result, start->error);
	if ((result < 0 && result != -ENOENT) ||
	    !versions_list_all(&store->folder, &versions, start->error))
		return false;
	if (result == -ENOENT && versions.count == 0) {
		store->pending.starter = true;
		buffer_append(&edit->bytes, document_starter().data, document_starter().size);
		return parse(start, edit, problems) ||
		       problems_to_error(problems, "the starter " METABASE_NAME, start->error);
	}
	*from_history = parse_newest_version(start, &versions, edit, problems);
	return *from_history ||
	       error_prefix(start->error, "there is no good state to start from: ");
}

/* A start that was cut short may have written the starter's base, and not yet the starter. */
static void note_unusable_file(struct start *start, const struct edit *edit)
{
	struct store *store = start->store;
	struct known_content *known = &store->status.files.metabase;

	if (store->seen.inode == 0 && edit->hash == content_hash(document_starter())) {
		store->pending.starter = true;
		return;
	}
	known->hash = 0;
	known->state = FILE_BROKEN;
}

static void report_schema_file(struct start *start, const struct problems *problems)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct store *store = start->store;
	struct editable_file file;

	store_schema_file(store, &file);
	editable_file_read(&file, store->limits.file_bytes, &bytes);
	store_raise_notice(store, start->snapshot, ABOUT_SCHEMA, NOTICE_PARTIAL, problems,
			   buffer_span(&bytes));
}

struct unfit_search {
	const struct snapshot *snapshot;
	struct xml_context xml;
	bool has_warnings; /* the reader has checked all but sealed values */
	struct problems found;
};

static bool value_is_usable(const struct unfit_search *search, const char *path,
			    const struct value *value, struct error *error)
{
	const struct xml_context *xml = &search->xml;

	if (value->form == FORM_UNREADABLE)
		return value_check(xml->schema, value, xml->limits, error);
	if (value->kind == VALUE_UNKNOWN)
		return !scope_find(search->snapshot->tree, path) ||
		       error_set(error, STATUS_INVALID_DATA, "its scope does not define this name");
	if (!value->is_scoped || value->kind != VALUE_PROPERTY)
		return true;
	if (value->form == FORM_PLAIN && secret_text_is_sealed(span_of(value->data)))
		return error_set(error, STATUS_INVALID_DATA,
				 "this is a sealed secret, but its Definition lacks SECURE");
	if (value->form != FORM_SEALED && !search->has_warnings)
		return true;

	/* One that does not open is told of for as long as that lasts. */
	CLEANUP(value_release) struct value *plain = secret_reveal(xml->keyring, value, error);

	return !plain || value_fits(definitions_at(xml->schema, search->snapshot->tree, path), NULL,
				    plain, &widest_limits, error);
}

static bool note_unfit_values(void *context, const char *path, const struct key *key)
{
	struct unfit_search *search = context;
	struct error error;

	for (size_t i = 0; i < key->value_count; i++) {
		if (value_is_usable(search, path, key->values[i], &error))
			continue;

		CLEANUP(buffer_deinit) struct buffer name = { 0 };

		value_print_name(search->xml.schema, key->values[i], &name);
		problems_add(&search->found, SEVERITY_WARNING,
			     (struct place){ .path = path, .property = buffer_string(&name) }, "%s",
			     error.text);
	}
	return true;
}

/* With no good value to keep instead, such text is loaded, but programs cannot use it. */
static void report_unfit_values(struct start *start, const struct edit *edit, bool has_warnings,
				bool has_scopes)
{
	struct store *store = start->store;
	struct unfit_search search = {
		.snapshot = start->snapshot,
		.xml = store_xml_context(store, start->snapshot->schema, &store->limits),
		.has_warnings = has_warnings,
	};

	if (has_warnings || has_scopes)
		tree_walk(start->snapshot->tree, "/", note_unfit_values, &search);
	if (search.found.count > 0) {
		document_locate(buffer_span(&edit->bytes), &search.xml, &search.found);
		store_raise_notice(store, start->snapshot, ABOUT_METABASE, NOTICE_UNREADABLE,
				   &search.found, buffer_span(&edit->bytes));
	} else if (edit->hash != store->status.files.metabase.hash ||
		   store->status.files.metabase.state != FILE_WHOLE) {
		store_end_notice(store, ABOUT_METABASE);
	}
	problems_deinit(&search.found);
}

/*
 * Without state/, nothing says which of the two files is the newer. So a definition that either has
 * is kept, and where both have one, that of MetaBase.xml goes with its values.
 */
static void join_scopes(struct start *start, const struct key *defined)
{
	CLEANUP(changes_deinit) struct changes differences = { 0 }, additions = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(key_release) struct key *root = key_ref(start->snapshot->tree);
	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_START, start->options->author, NULL);
	struct store *store = start->store;
	struct merge_rules rules = { .schema = start->snapshot->schema,
				     .limits = &store->limits,
				     .keyring = &store->keyring };

	if (!start->schema_scopes) {
		store->status.files.schema_behind = key_has_content(defined);
		return;
	}
	scope_edit_differences(defined, start->schema_scopes, &differences);
	for (const struct change *change = differences.items;
	     change && change < differences.items + differences.count; change++) {
		if (!change->before)
			changes_add(&additions, *change);
		else if (change->after)
			problems_add(&problems, SEVERITY_ERROR,
				     (struct place){ .path = change->path,
						     .property = value_name(change->after) },
				     METABASE_NAME " has another definition, which is used");
	}
	scope_edit_apply(&root, &additions, &rules, &problems);
	diff_trees(start->snapshot->tree, root, &transaction->changes);
	if (transaction->changes.count > 0)
		start_commit(start, transaction, 0);
	store->status.files.schema_behind = differences.count > 0;
	if (problems.errors > 0)
		report_schema_file(start, &problems);
}

bool start_from_files(struct start *start)
{
	CLEANUP(edit_deinit) struct edit edit = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;
	bool from_history = false;

	if (!take_schema(start) || !find_document(start, &edit, &problems, &from_history))
		return false;
	snapshot->tree = document_lasting_tree(&edit.document);
	snapshot->number = start_accept_document(start, &edit.document, &problems);
	snapshot->shares = shares_ref(edit.document.shares);
	store->feed_floor = snapshot->number;
	store->pending.folders = store->status.unjournaled = true;
	edit.schema = schema_ref(snapshot->schema);
	edit.hash = content_hash(buffer_span(&edit.bytes));
	if (edit.document.has_major && !store_find_base(store, &edit, start->error) &&
	    start->error->status != STATUS_VERSION_NOT_FOUND)
		return false;
	edit.is_verbatim = true;

	CLEANUP(key_release) struct key *defined = scopes_extract(edit.document.tree);

	report_unfit_values(start, &edit, problems.count > 0, key_has_content(defined));
	if (!store_record_file(store, snapshot, &edit, snapshot->tree, snapshot->number,
			       start->error))
		return false;
	if (from_history)
		note_unusable_file(start, &edit);
	/* The file already holds the edits that the journal notes. */
	store->status.files.edit_serial = UINT64_MAX;
	start->recovery = RECOVERY_FROM_FILE;

	bool replayed = start_replay(start, snapshot->number);

	store->status.files.edit_serial = store_now(store);
	if (replayed && snapshot->number > store->feed_floor)
		start_drop_volatile_values(start);
	/* A file with a history of its own has lost its state/, which may have been further on. */
	if (replayed && (start->recovery == RECOVERY_CUT_SHORT ||
			 (edit.base && edit.document.change_number > 1)))
		start_skip_numbers(start);
	if (replayed) {
		join_scopes(start, defined);
		start_declare_shares(start);
	}
	return replayed && (store->status.files.metabase.state == FILE_WHOLE ||
			    start_take_in_files(start) != TAKE_IN_FAILED);
}

bool store_open_file(struct store *store, const struct store_options *options, const char *file,
		     struct snapshot *snapshot, struct problems *problems, struct error *error)
{
	CLEANUP(edit_deinit) struct edit edit = { 0 };
	CLEANUP(start_deinit)
	struct start start = { store, options, snapshot, NULL, error, .recovery = RECOVERY_WHOLE };
	struct editable_file shared = { .name = file, .path = filename_beside("", file) };
	bool unused;

	*store = (struct store){ .folder = { .disk = options->disk, .path = options->path },
				 .limits = *options->limits };
	*snapshot = (struct snapshot){ .tree = key_new(span_of("")) };
	key_file_load(store, options->credentials, false, error);
	store->status.unjournaled = false;
	if (!read_schema(&start, &edit.bytes, &unused)) {
		schema_unref(snapshot->schema);
		snapshot->schema = schema_builtin();
		return false;
	}
	options->disk->describe(options->disk, file, &store->seen);

	int result = file_read(options->disk, file, store->limits.file_bytes, &edit.bytes);

	if (result == -EFBIG || result == -EINVAL)
		return editable_file_unreadable(&shared, result, error);
	if (!disk_did(result, "read", file, error))
		return false;
	if (!parse(&start, &edit, problems))
		return problems_to_error(problems, file, error);
	key_unref(snapshot->tree);
	snapshot->tree = document_lasting_tree(&edit.document);
	snapshot->number = start_accept_document(&start, &edit.document, problems);
	store->status.files.saved.major = store->status.files.based.major = edit.document.major;
	store->status.files.saved_number = store->status.oldest_number = snapshot->number;
	store->first_handle = 1;
	return true;
}

void store_open_empty(struct store *store, const struct store_options *options,
		      struct snapshot *snapshot)
{
	*store = (struct store){ .folder = { .disk = options->disk, .path = options->path },
				 .limits = *options->limits,
				 .first_handle = 1 };
	*snapshot = (struct snapshot){ .tree = key_new(span_of("")), .schema = schema_builtin() };
	store->folder.keyring = &store->keyring;
	keyring_add_random(&store->keyring);
}
