/*
 * What a start makes of a MetaBase.xml that changed while the daemon was away. It is either merged,
 * like a live edit, or adopted, which makes memory equal to it.
 *
 * Merging never loses a write, so it is the default. A file is adopted when memory can have nothing
 * that its author did not see (the last stop left the file current), when it has no base to merge
 * against, or when state/ is an old copy. Even then the displaced state first goes into History/,
 * and no good value gives way to a bad one.
 */
#include "daemon/store/start_reconcile.h"

#include "daemon/model/diff.h"
#include "daemon/model/scope_edit.h"
#include "daemon/model/value_text.h"
#include "daemon/store/adoption.h"
#include "daemon/store/base.h"
#include "daemon/store/detect_edit.h"
#include "daemon/store/edit.h"
#include "daemon/store/edit_steps.h"
#include "daemon/store/edit_warnings.h"
#include "daemon/store/files.h"
#include "daemon/store/history.h"
#include "daemon/store/provenance.h"
#include "daemon/store/replace.h"
#include "daemon/store/report.h"
#include "daemon/store/start.h"
#include "daemon/store/store.h"
#include "daemon/store/write_order.h"
#include "daemon/xml/reconcile.h"

#include <errno.h>
#include <inttypes.h>

/* A file cannot be allowed to use up the change numbers. */
static const uint64_t most_claimed_number = UINT64_C(1) << 62;

struct key *start_accept_document(struct start *start, const struct document *document,
				  const struct problems *problems, uint64_t *number)
{
	log_problems(EVENT_FILE_WARNING, EVENT_FILE_WARNING,
		     folder_file(&start->store->folder, METABASE_NAME).text, problems);
	*number = document->change_number < most_claimed_number ? document->change_number : 0;
	return document_lasting_tree(document);
}

static bool note_unreadable(void *found, const char *path, const struct key *key)
{
	for (size_t i = 0; i < key->value_count; i++)
		if (key->values[i]->form == FORM_UNREADABLE)
			changes_add(found,
				    (struct change){ .path = path, .after = key->values[i] });
	return true;
}

/* Text that is no value of its type is kept, but programs cannot use it. */
static void find_unreadable(const struct key *tree, const struct key *known,
			    const struct xml_context *xml, struct problems *problems)
{
	CLEANUP(changes_deinit) struct changes found = { 0 };
	struct error error;

	tree_walk(tree, "/", note_unreadable, &found);
	for (size_t i = 0; i < found.count; i++) {
		CLEANUP(buffer_deinit) struct buffer name = { 0 };
		const struct change *change = &found.items[i];
		const struct key *key = known ? tree_find(known, change->path) : NULL;

		if ((key && value_equal(key_slot(key, change->after), change->after)) ||
		    value_check(xml->schema, change->after, xml->limits, &error))
			continue;
		value_print_name(xml->schema, change->after, &name);
		problems_add(
			problems, SEVERITY_WARNING,
			(struct place){ .path = change->path, .property = buffer_string(&name) },
			"%s", error.text);
	}
}

bool start_record_file(struct start *start, struct edit *edit, const struct key *displaced,
		       struct key *tree)
{
	CLEANUP(buffer_deinit) struct buffer kept = { 0 };
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;
	struct xml_context xml = store_xml_context(store, snapshot->schema, &store->limits);
	const struct known_content *known = &store->status.files.metabase;
	struct problems *problems = &edit->refusals;
	size_t mere_warnings = problems->warnings;

	find_unreadable(snapshot->tree, displaced, &xml, problems);

	bool needs_attention = problems->errors > 0 || problems->warnings > mere_warnings;

	if (problems->count > 0)
		document_locate(buffer_span(&edit->bytes), &xml, problems);
	if (needs_attention)
		buffer_append(&kept, edit->bytes.data, edit->bytes.size);
	else if (edit->hash != known->hash || known->state != FILE_WHOLE)
		store_end_notice(store, SHARED_METABASE);
	edit->is_verbatim &= edit->document.clear_secrets == 0 &&
			     edit->document.volatile_values == 0 &&
			     !edit->document.lacks_definitions;
	/* If memory has more than the file, that is one change, which the next save writes. */
	if (!store_record_file(store, snapshot, edit,
			       &(struct adoption){ edit->hash, tree ? tree : snapshot->tree,
						   snapshot->number - (tree != NULL) },
			       start->error))
		return false;
	if (needs_attention)
		store_raise_notice(store, snapshot, SHARED_METABASE,
				   edit->has_skipped_share ? NOTICE_SHARE_SKIPPED
				   : problems->errors	   ? NOTICE_PARTIAL
							   : NOTICE_UNREADABLE,
				   problems, &kept);
	if (problems->errors > 0) {
		store->status.files.metabase.state = FILE_PARTIAL;
		store_report_edit(store, METABASE_NAME, EDIT_PARTIAL, 0, problems);
	} else if (mere_warnings > 0) {
		store_report_edit(store, METABASE_NAME, EDIT_APPLIED, 0, problems);
	}
	return true;
}

static bool history_has_memory(struct store *store, const struct snapshot *snapshot,
			       struct span saved_text)
{
	const struct file_state *files = &store->status.files;
	struct filename name =
		version_name(&store->folder, HISTORY_FOLDER, "MetaBase", files->saved);

	return snapshot->file_number <= files->saved_number && saved_text.size > 0 &&
	       file_holds(store->folder.disk, name.text, saved_text);
}

/* Whatever EnableHistory says: this is the only copy of what the file displaces. */
static bool keep_memory_in_history(struct start *start, const struct document *newcomer,
				   struct version *version)
{
	CLEANUP(buffer_deinit) struct buffer saved = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(buffer_deinit) struct buffer schema = { 0 };
	struct store *store = start->store;
	struct snapshot *snapshot = start->snapshot;

	store_saved_text(store, &saved);
	*version = store->status.files.saved;
	if (history_has_memory(store, snapshot, buffer_span(&saved)))
		return true;
	version->minor = 0;
	do
		if (!major_choose(&store->folder, version->major, &version->major, start->error))
			return false;
	while (version->major == newcomer->major);
	store_print(store, snapshot->schema,
		    (struct document_output){ .tree = snapshot->tree,
					      .major = version->major,
					      .change_number = snapshot->number,
					      .previous = buffer_span(&saved) },
		    &bytes);
	return store_schema_text(store, snapshot, &schema, start->error) &&
	       pair_write(&store->folder, *version, buffer_span(&bytes), buffer_span(&schema),
			  start->error);
}

/* Leaves out of the file what a live edit would refuse, where memory has a good value. */
static void keep_good_values(struct start *start, struct edit *edit)
{
	struct store *store = start->store;
	const struct key *memory = start->snapshot->tree;
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);
	struct merge_rules rules = { .schema = edit->schema,
				     .limits = &store->limits,
				     .keyring = &store->keyring };
	CLEANUP(key_release) struct key *as_read = key_ref(edit->document.tree);

	document_reconcile(&edit->document, edit->base ? edit->base : memory, &xml,
			   &edit->refusals);
	merge_keep_good_values(&edit->document.tree, memory, &rules, &edit->refusals);
	edit->is_verbatim = trees_equal(as_read, edit->document.tree);
}

void start_report_schema_file(struct start *start, const struct problems *problems)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct store *store = start->store;
	struct shared_file file;

	store_schema_file(store, &file);
	shared_file_read(&file, store->limits.file_bytes, &bytes);
	store_raise_notice(store, start->snapshot, SHARED_SCHEMA, NOTICE_PARTIAL, problems, &bytes);
}

/* Both files may have changed, and taking one as it is must not undo the other's edit. */
static struct key *with_scope_edit(struct start *start, const struct key *tree)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(key_release) struct key *merged = key_ref(tree);
	struct store *store = start->store;
	struct merge_rules rules = { .schema = start->snapshot->schema,
				     .limits = &store->limits,
				     .keyring = &store->keyring };

	scope_edit_apply(&merged, &start->scope_edit, &rules, &problems);
	if (problems.errors > 0)
		start_report_schema_file(start, &problems);
	return key_ref(trees_equal(merged, tree) ? tree : merged);
}

#define LEFT_AT_START \
	"a start never changes a share; `mbctl reload` applies what was edited, on every host"

/*
 * Gives the tree with memory's shares. In `*version` they become what the file was edited from, so
 * that a reload finds its author's own changes there, and not the older state that it may hold.
 */
static struct key *keep_shares(struct start *start, struct edit *edit, struct key **version,
			       struct key *tree)
{
	CLEANUP(key_release)
	struct key *memory = tree_without(start->snapshot->tree, value_is_volatile);

	EACH_SHARE (share, start->snapshot->shares) {
		if (!share_take_from(share, &tree, memory))
			continue;
		problems_add(&edit->refusals, SEVERITY_ERROR, (struct place){ .path = share->path },
			     "left as it is, because " LEFT_AT_START);
		edit->has_skipped_share = true;
		if (edit->base && share_take_from(share, version, edit->base))
			edit->is_verbatim = false;
	}
	return tree;
}

static bool adopt(struct start *start, struct edit *edit, const struct problems *problems)
{
	struct store *store = start->store;
	uint64_t claimed = 0;

	start->has_adopted = true;
	keep_good_values(start, edit);

	CLEANUP(key_release) struct key *before = key_ref(start->snapshot->tree);
	CLEANUP(key_release)
	struct key *tree = start_accept_document(start, &edit->document, problems, &claimed);
	CLEANUP(transaction_release)
	struct transaction *transaction =
		transaction_new(ROUTE_START, start->options->author, NULL);
	CLEANUP(key_release)
	struct key *merged = keep_shares(start, edit, &tree, with_scope_edit(start, tree));
	struct version displaced;

	diff_trees(start->snapshot->tree, merged, &transaction->changes);
	edit_add_warnings(edit, before, &transaction->changes, &store->status.files);
	if (transaction->changes.count > 0) {
		if (!keep_memory_in_history(start, &edit->document, &displaced))
			return error_prefix(start->error,
					    METABASE_NAME " has changed, and the state that it "
							  "displaces cannot be kept: ");
		log_file_event(EVENT_FILE_ADOPTED, folder_file(&store->folder, METABASE_NAME).text,
			       "changed while the daemon was stopped, and is taken as it is; the "
			       "state before is version %" PRIu64 ".%" PRIu64 " in the history",
			       displaced.major, displaced.minor);
	}
	/* Clients may have seen the number that the file claims, so ours go on above it. */
	if (transaction->changes.count > 0 || claimed > start->snapshot->number)
		start_commit(start, transaction, claimed + 1);

	/* Until this is on disk a crash would merge the file again, over later writes. */
	bool recorded = start_record_file(start, edit, before, merged == tree ? NULL : tree);

	store->status.unjournaled = true;
	return recorded;
}

/* The buffer that made a minor version says the same as it, so only a copy to the byte counts. */
static bool equals_a_version(struct start *start, const struct edit *edit)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	const struct directory *folder = &start->store->folder;
	struct version version = { edit->version.major, 0 };
	struct error error;

	if (!versions_list_all(folder, &versions, &error))
		return false;
	for (size_t i = 0; i < versions.count; i++)
		if (versions.items[i].version.major == version.major &&
		    version_holds(folder, &versions.items[i], buffer_span(&edit->bytes)))
			return true;

	CLEANUP(key_release)
	struct key *tree = store_read_version(start->store, edit->schema, version, &bytes, &error);

	return tree && trees_equal(tree, edit->document.tree);
}

static const char *obstacle_at_start(void *shares, const char *path)
{
	return shares_containing(shares, path) ? LEFT_AT_START : NULL;
}

static void merge(struct start *start, struct edit *edit)
{
	struct merge_rules rules = { .schema = edit->schema,
				     .limits = &start->store->limits,
				     .obstacle = obstacle_at_start,
				     .context = start->snapshot->shares,
				     .keyring = &start->store->keyring };

	if (!store_compare_edit(start->store, start->snapshot, edit) ||
	    !store_admit_edit(start->store, start->snapshot, edit))
		return;
	for (size_t i = 0; i < edit->differences.count; i++)
		if (obstacle_at_start(rules.context, edit->differences.items[i].path))
			edit->has_skipped_share = true;

	CLEANUP(transaction_release)
	struct transaction *transaction =
		edit_merge(edit, start->snapshot, &rules, start->options->author);

	if (transaction)
		start_commit(start, transaction, 0);
	store_finish_edit(start->store, start->snapshot, edit);
}

/*
 * Whether state/ is an older copy, which has never heard of the version that the file is based on.
 * A base reaches state/ before History/, and the journal has a change before any file does.
 */
static bool state_is_behind(const struct start *start, struct edit *edit)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	const struct store *store = start->store;
	const struct file_state *files = &store->status.files;
	uint64_t major = edit->document.has_major ? edit->document.major : files->unnumbered_major;
	struct error error;

	if (!versions_list_all(&store->folder, &versions, &error) ||
	    !versions_latest(&versions, major, &edit->version))
		return false;

	struct version base = edit->version;
	bool later_minor = major == files->based.major && base.minor > files->based.minor;

	if (base_find(&store->folder, base) == -ENOENT) {
		if (later_minor || major_is_older(files->saved.major, base.major))
			return true;
	} else if (later_minor && start->was_copied) {
		return true;
	}
	return !version_equal(base, files->based) &&
	       version_change_number(store, edit) > start->recovered_number;
}

static bool take_or_merge(struct start *start, struct edit *edit, const struct problems *problems,
			  bool stopped_clean)
{
	if (!store_flush(start->store, start->snapshot, start->error) && start->store->pending.base)
		return false;

	bool behind = state_is_behind(start, edit);

	if (behind) {
		store_cache_base(start->store, NULL, NULL, (struct version){ 0 }, NULL);
		start_skip_numbers(start);
	}
	if (!store_find_base(start->store, edit, start->error))
		return start->error->status == STATUS_VERSION_NOT_FOUND &&
		       adopt(start, edit, problems);
	/* An older file is a rollback if it is a copy from the history, else a stale buffer. */
	if (behind || (stopped_clean && (!major_is_older(edit->version.major,
							 start->store->status.files.saved.major) ||
					 equals_a_version(start, edit))))
		return adopt(start, edit, problems);
	merge(start, edit);
	return true;
}

static void serve_last_good_state(struct start *start)
{
	CLEANUP(edit_deinit) struct edit unused = { 0 };
	struct store *store = start->store;

	log_file_event(EVENT_STARTED_FROM_STATE, folder_file(&store->folder, METABASE_NAME).text,
		       "cannot be used; starting from the last good state instead");
	store_detect_edit(store, start->snapshot,
			  (struct detect_options){ .forced = true, .impatient = true }, &unused);
}

bool start_reconcile(struct start *start, bool stopped_clean, bool read_again)
{
	CLEANUP(edit_deinit) struct edit edit = { .schema = schema_ref(start->snapshot->schema) };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct store *store = start->store;
	struct xml_context xml = store_xml_context(store, edit.schema, &store->limits);
	struct shared_file file;

	xml.known_scopes = start->snapshot->tree;
	store_metabase_file(store, &file);
	store->folder.disk->describe(store->folder.disk, file.path.text, &store->seen);

	int result = shared_file_read(&file, store->limits.file_bytes, &edit.bytes);

	edit.hash = content_hash(buffer_span(&edit.bytes));
	if (result == 0 && edit.hash == file.known->hash && file.known->state != FILE_BROKEN &&
	    !read_again)
		return true;
	if (result == 0 &&
	    document_read(buffer_span(&edit.bytes), &xml, 0, &edit.document, &problems))
		return take_or_merge(start, &edit, &problems, stopped_clean);
	serve_last_good_state(start);
	return true;
}
