/*
 * A MetaBase.xml that changed while the daemon was away is merged like a live edit, since that
 * never loses a write. It is the truth instead when memory can have nothing that its author did not
 * see (the last stop left the file current), when it has no base, or when state/ is an old copy.
 *
 * That is an edit too, whose base is memory. So it passes the same admission, and what is refused
 * stays as it was, in memory and in the version that the next edit is compared with.
 *
 * An editor's undo or an unchanged template cannot be told from a rollback. So the displaced state
 * first goes into History/, and a notice names what programs wrote and the file lacks.
 */
#include "daemon/store/start/truth.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/adoption.h"
#include "daemon/store/edits/earlier_edits.h"
#include "daemon/store/edits/edit_checks.h"
#include "daemon/store/edits/provenance.h"
#include "daemon/store/edits/report.h"
#include "daemon/store/edits/take_back.h"
#include "daemon/store/history/base.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/write_order.h"
#include "daemon/xml/reconcile.h"

#include <errno.h>
#include <inttypes.h>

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
	struct key *tree = store_read_base(start->store, start->snapshot, version, &bytes, &error);

	return tree && trees_equal(tree, edit->document.tree);
}

/* Such a file goes the way of a live edit, which picks a reading and offers the other. */
static bool lacks_earlier_edit(const struct start *start, struct edit *edit)
{
	if (edit->version.minor == 0 ||
	    !version_equal(edit->version, start->store->status.files.saved))
		return false;
	diff_trees(edit->base, edit->document.tree, &edit->differences);
	edit_weigh_earlier_edits(start->store, start->snapshot, edit);

	bool lacks = edit->lacked.reverts.count > 0;

	changes_deinit(&edit->differences);
	changes_deinit(&edit->lacked.reverts);
	key_release(&edit->lacked.base);
	return lacks;
}

/*
 * A start that dies after its commit leaves no clean stop behind. Without this mark, the next one
 * would merge the file, and end the notice of what it has dropped.
 */
static void mark_as_taken(struct start *start, const struct edit *edit)
{
	struct store *store = start->store;
	struct error unflushed;

	known_content_set(&store->status.files.metabase, buffer_span(&edit->bytes), FILE_TAKEN);
	store->pending.files = true;
	store_flush(store, start->snapshot, &unflushed);
}

/* Memory before the edit of MBSchema.xml, which the file's author did not mean to undo. */
static struct key *find_base_in_memory(const struct start *start)
{
	struct conversion conversion = { start->snapshot->schema, &start->store->keyring,
					 .old_schema = start->before_round.schema };
	struct key *tree = key_ref(start->before_round.tree);

	if (conversion.old_schema != conversion.schema)
		values_convert(&tree, "/", &conversion);
	return tree;
}

static void keep_shares(const struct start *start, struct edit *edit, struct key **wanted)
{
	EACH_SHARE (share, start->snapshot->shares) {
		if (!share_take_from(share, wanted, edit->base))
			continue;
		problems_add(&edit->refusals, SEVERITY_ERROR, (struct place){ .path = share->path },
			     "left as it is, because " SHARES_WAIT_FOR_RELOAD);
		edit->has_skipped_share = true;
	}
}

static void compare_with_memory(struct start *start, struct edit *edit)
{
	CLEANUP(key_release) struct key *as_read = key_ref(edit->document.tree);
	struct store *store = start->store;
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);
	struct truth *truth = &edit->truth;

	truth->own_base = edit->base;
	edit->base = find_base_in_memory(start);
	document_reconcile(&edit->document, truth->own_base ? truth->own_base : edit->base, &xml,
			   &edit->refusals);
	edit->is_verbatim = trees_equal(as_read, edit->document.tree);

	CLEANUP(key_release) struct key *wanted = document_lasting_tree(&edit->document);

	/* Nobody has taken SECURE out of a version that is older than the secret. */
	if (truth->is_copy)
		secrets_keep(&wanted, start->snapshot, &store->keyring, &edit->refusals);
	keep_shares(start, edit, &wanted);
	diff_trees(edit->base, wanted, &edit->differences);
	edit_check(store, start->snapshot, edit);
}

bool truth_take(struct start *start, struct edit *edit, const struct problems *warnings)
{
	struct store *store = start->store;
	const struct file_state *files = &store->status.files;
	bool was_taken = files->metabase.state == FILE_TAKEN && files->metabase.hash == edit->hash;
	bool is_ahead = state_is_behind(start, edit);

	if (is_ahead)
		store_cache_base(store, NULL, NULL, (struct version){ 0 }, NULL);
	if (!store_find_base(store, edit, start->error) &&
	    start->error->status != STATUS_VERSION_NOT_FOUND)
		return start->has_failed = true;

	bool is_certain = was_taken || is_ahead || !edit->base;

	if (!is_certain && !start->stopped_clean)
		return false;

	/* An older file is a rollback if it is a copy from the history, else a stale buffer. */
	bool is_older = edit->base && major_is_older(edit->version.major, files->saved.major);
	bool is_copy = is_older && equals_a_version(start, edit);

	if (!is_certain && is_older && !is_copy)
		return false;

	bool is_foreign = !edit->base || edit_is_from_elsewhere(store, edit);

	if (!is_certain && !is_foreign && lacks_earlier_edit(start, edit))
		return false;
	edit->truth = (struct truth){ .is_taken = true,
				      .is_ahead = is_ahead,
				      .is_copy = is_copy,
				      .is_foreign = is_foreign,
				      .has_dropped = was_taken,
				      .error = start->error };
	start->truth = edit;
	start->has_adopted = true;
	mark_as_taken(start, edit);
	if (is_ahead)
		start_skip_numbers(start);
	start_pass_number(start, start_accept_document(start, &edit->document, warnings));
	compare_with_memory(start, edit);
	if (edit->differences.count == 0) {
		edit_take_part(edit, &(struct merge){ 0 });
		store_finish_truth(store, start->snapshot, edit);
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

/* It is on disk before the commit, so that no crash drops a write without a word. */
static bool tell_of_dropped_writes(struct start *start, const struct transaction *transaction,
				   struct version displaced)
{
	CLEANUP(changes_deinit) struct changes dropped = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct edit *edit = start->truth;
	struct store *store = start->store;
	struct file_state *files = &store->status.files;

	/* Such a file is later than all that state/ knows of. */
	if (!edit->truth.is_ahead)
		edit_find_dropped_writes(store, start->snapshot, &transaction->changes,
					 edit->truth.is_foreign ? NULL : edit->truth.own_base,
					 &dropped);
	if (dropped.count == 0)
		return true;
	problems_add_losses(&problems, &dropped, edit->schema);
	log_problems(EVENT_EDIT_WARNING, EVENT_EDIT_WARNING,
		     folder_file(&store->folder, METABASE_NAME).text, &problems);
	buffer_append(&bytes, edit->bytes.data, edit->bytes.size);
	store_raise_notice(store, start->snapshot, SHARED_DROPPED, NOTICE_DROPPED, &problems,
			   &bytes);
	files->notices[SHARED_DROPPED].change_number = start->snapshot->number + 1;
	files->displaced = displaced;
	edit->truth.has_dropped = true;
	return store_flush(store, start->snapshot, start->error);
}

bool truth_prepare(struct start *start, const struct transaction *transaction)
{
	struct version displaced;

	if (!keep_memory_in_history(start, &start->truth->document, &displaced) ||
	    !tell_of_dropped_writes(start, transaction, displaced))
		return error_prefix(start->error, METABASE_NAME " has changed, and the state that "
								"it displaces cannot be kept: ");
	log_file_event(EVENT_FILE_ADOPTED, folder_file(&start->store->folder, METABASE_NAME).text,
		       "changed while the daemon was stopped, and is taken as it is; the state "
		       "before is version %" PRIu64 ".%" PRIu64 " in the history",
		       displaced.major, displaced.minor);
	return true;
}
