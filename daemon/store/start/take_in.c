/*
 * A start takes in both files by the steps of a live edit (edits/hand_edit.c). It has no loop and
 * no clients, so its sync_host needs no locks, and commits on the spot.
 *
 * A MetaBase.xml that has changed is merged, since that never loses a write. It is adopted instead,
 * which makes memory equal to it, when memory can have nothing that its author did not see (the
 * last stop left the file current), when it has no base, or when state/ is an old copy.
 *
 * That is an edit too, whose differences start from memory. So it passes the same admission, and
 * what is refused stays as it was, in memory and in the version that the next edit is compared
 * with.
 *
 * An editor's undo or an unchanged template cannot be told from a rollback. So the displaced state
 * first goes into History/, and a notice names what programs wrote and the file lacks.
 */
#include "daemon/store/start/take_in.h"

#include "daemon/base/list.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/share_schema.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/adoption.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/compare.h"
#include "daemon/store/edits/detect.h"
#include "daemon/store/edits/earlier_edits.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/hand_edit.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/edits/writers.h"
#include "daemon/store/history/base_file.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/start/start.h"
#include "daemon/store/store.h"
#include "daemon/store/sync_host.h"
#include "daemon/xml/reconcile.h"

#include <errno.h>
#include <inttypes.h>

#define SHARES_WAIT_FOR_RELOAD \
	"a start never changes a share; `mbctl reload` applies what was edited, on every host"

struct start_host {
	struct sync_host calls;
	struct start *start;
	struct snapshot before; /* memory before either file */
	enum take_in outcome;
	struct edit *adopted; /* from TAKE_IN_ADOPTED on, while that edit is under way */
	bool state_is_behind;
};

/*
 * Whether state/ is an older copy, which has never heard of the version that the file is based on.
 * A base reaches state/ before History/, and the journal has a change before any file does.
 */
static bool state_is_behind(const struct start *start, const struct edit *edit)
{
	const struct store *store = start->store;
	const struct file_state *files = &store->status.files;
	uint64_t major = edit->document.has_major ? edit->document.major : files->unnumbered_major;
	struct version base;
	struct error error;

	if (!version_find_latest(&store->folder, major, &base, &error))
		return false;

	bool later_minor = major == files->based.major && base.minor > files->based.minor;

	if (base_find(&store->folder, base) == -ENOENT) {
		if (later_minor || major_is_older(files->saved.major, base.major))
			return true;
	} else if (later_minor && start->was_copied) {
		return true;
	}
	return !version_equal(base, files->based) &&
	       store_version_number(store, edit->schema, base) > start->recovered_number;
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
	CLEANUP(changes_deinit) struct changes reverts = { 0 };

	if (edit->version.minor == 0 ||
	    !version_equal(edit->version, start->store->status.files.saved))
		return false;
	diff_trees(edit->base, edit->document.tree, &edit->differences);

	enum edit_kind kind =
		edit_weigh_earlier_edits(start->store, start->snapshot, edit, &reverts);

	changes_deinit(&edit->differences);
	return kind != EDIT_PLAIN;
}

/*
 * A start that dies after its commit leaves no clean stop behind. Without this mark, the next one
 * would merge the file, and end the notice of what it has dropped.
 */
static void mark_as_adopting(struct start *start, const struct edit *edit)
{
	struct store *store = start->store;
	struct error unflushed;

	known_content_set(&store->status.files.metabase, buffer_span(&edit->bytes), FILE_ADOPTING);
	store->pending.files = true;
	store_flush(store, start->snapshot, &unflushed);
}

/* Memory before the edit of MBSchema.xml, which the file's author did not mean to undo. */
static struct key *find_origin(const struct start_host *host)
{
	const struct start *start = host->start;
	struct conversion conversion = { start->snapshot->schema, &start->store->keyring,
					 .old_schema = host->before.schema };
	struct key *tree = key_ref(host->before.tree);

	if (conversion.old_schema != conversion.schema)
		values_convert(&tree, "/", &conversion);
	return tree;
}

static void keep_shares(const struct start *start, struct edit *edit, struct key **wanted)
{
	EACH_SHARE (share, start->snapshot->shares) {
		if (!share_take_from(share, wanted, edit->origin))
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

	document_reconcile(&edit->document, edit->base ? edit->base : edit->origin, &xml,
			   &edit->refusals);
	edit->is_verbatim = trees_equal(as_read, edit->document.tree);

	CLEANUP(key_release) struct key *wanted = document_lasting_tree(&edit->document);

	/* Nobody has taken SECURE out of a version that is older than the secret. */
	if (edit->source == FROM_HISTORY)
		secrets_keep(&wanted, start->snapshot, &store->keyring, &edit->refusals);
	keep_shares(start, edit, &wanted);
	diff_trees(edit->origin, wanted, &edit->differences);
	edit_check(store, start->snapshot, edit);
}

/* False if the file is to be merged. `is_due` if an adoption of it has begun, or has to. */
static bool choose_adoption(struct start *start, struct edit *edit, bool is_due)
{
	const struct file_state *files = &start->store->status.files;
	bool stopped_clean = files->stopped == start->recovered_number + 1;

	if (!is_due && !stopped_clean)
		return false;
	/* An older file is a rollback if it is a copy from the history, else a stale buffer. */
	if (edit->base && major_is_older(edit->version.major, files->saved.major)) {
		if (equals_a_version(start, edit)) {
			edit->source = FROM_HISTORY;
			return true;
		}
		if (!is_due)
			return false;
	}
	if (!edit->base || edit_is_from_elsewhere(start->store, edit)) {
		edit->source = FROM_ELSEWHERE;
		return true;
	}
	return is_due || !lacks_earlier_edit(start, edit);
}

/* The edit is left with what memory lacks of the file, and is recorded if that is nothing. */
static bool adopt(struct sync_host *calls, struct edit *edit, const struct problems *warnings)
{
	struct start_host *host = CONTAINER_OF(calls, struct start_host, calls);
	struct start *start = host->start;
	struct store *store = start->store;
	const struct known_content *known = &store->status.files.metabase;
	bool had_begun = known->state == FILE_ADOPTING && known->hash == edit->hash;

	host->state_is_behind = state_is_behind(start, edit);
	if (host->state_is_behind)
		store_cache_base(store, NULL, NULL, (struct version){ 0 }, NULL);
	if (!store_find_base(store, edit, start->error) &&
	    start->error->status != STATUS_VERSION_NOT_FOUND) {
		host->outcome = TAKE_IN_FAILED;
		return true;
	}
	if (!choose_adoption(start, edit, had_begun || host->state_is_behind || !edit->base))
		return false;

	CLEANUP(key_release) struct key *origin = find_origin(host);

	edit_become(edit, EDIT_ADOPTION, origin);
	if (host->state_is_behind && edit->source == FROM_EDITOR)
		edit->source = FROM_LATER_RUN;
	edit->adoption.has_dropped = had_begun;
	edit->adoption.error = start->error;
	host->adopted = edit;
	host->outcome = TAKE_IN_ADOPTED;
	mark_as_adopting(start, edit);
	if (host->state_is_behind)
		start_skip_numbers(start);
	start_pass_number(start, start_accept_document(start, &edit->document, warnings));
	compare_with_memory(start, edit);
	if (edit->differences.count == 0) {
		edit_add_merged_part(edit, &(struct merge){ 0 });
		store_record_adoption(store, start->snapshot, edit);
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
static bool tell_of_dropped_writes(struct start_host *host, const struct transaction *transaction,
				   struct version displaced)
{
	CLEANUP(changes_deinit) struct changes dropped = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct start *start = host->start;
	struct edit *edit = host->adopted;
	struct store *store = start->store;
	struct file_state *files = &store->status.files;

	/* Such a file is later than all that state/ knows of. */
	if (!host->state_is_behind)
		edit_find_dropped_writes(store, start->snapshot, &transaction->changes,
					 edit->source == FROM_ELSEWHERE ? NULL : edit->base,
					 &dropped);
	if (dropped.count == 0)
		return true;
	problems_add_disagreements(&problems, &dropped, edit->schema, BEFORE_THE_START);
	log_problems(EVENT_EDIT_WARNING, EVENT_EDIT_WARNING,
		     folder_file(&store->folder, METABASE_NAME).text, &problems);
	store_raise_notice(store, start->snapshot, ABOUT_DROPPED_WRITES, NOTICE_DROPPED, &problems,
			   buffer_span(&edit->bytes));
	files->notices[ABOUT_DROPPED_WRITES].change_number = start->snapshot->number + 1;
	files->dropped_version = displaced;
	edit->adoption.has_dropped = true;
	return store_flush(store, start->snapshot, start->error);
}

/* Before the commit: keeps what the transaction displaces, and tells of programs' writes in it. */
static bool prepare_adoption(struct start_host *host, const struct transaction *transaction)
{
	struct start *start = host->start;
	struct version displaced;

	if (!keep_memory_in_history(start, &host->adopted->document, &displaced) ||
	    !tell_of_dropped_writes(host, transaction, displaced))
		return error_prefix(start->error, METABASE_NAME " has changed, and the state that "
								"it displaces cannot be kept: ");
	log_file_event(EVENT_FILE_ADOPTED, folder_file(&start->store->folder, METABASE_NAME).text,
		       "changed while the daemon was stopped, and is taken as it is; the state "
		       "before is version %" PRIu64 ".%" PRIu64 " in the history",
		       displaced.major, displaced.minor);
	return true;
}

static void lock_keys(struct sync_host *host, const struct changes *changes)
{
	(void)host, (void)changes;
}

static bool lock_tree(struct sync_host *host, struct error *error)
{
	(void)host, (void)error;
	return true;
}

static bool changes_a_share(const struct snapshot *memory, const struct transaction *transaction)
{
	struct share_reach reach;
	struct error error;

	return !shares_admit(memory->shares, &transaction->changes, false, &reach, &error) ||
	       reach.share || !share_schema_admit(memory, transaction->schema, &error);
}

static enum commit_result commit(struct sync_host *calls, struct transaction *transaction,
				 struct error *error)
{
	struct start_host *host = CONTAINER_OF(calls, struct start_host, calls);
	struct start *start = host->start;
	bool adopts = transaction && transaction->route == ROUTE_START;

	if (!transaction || (adopts && !transaction_changes_anything(transaction)))
		return COMMIT_DONE;
	if (changes_a_share(calls->memory, transaction)) {
		error_format(error, STATUS_UNAVAILABLE,
			     "not applied, because " SHARES_WAIT_FOR_RELOAD);
		return COMMIT_REFUSED;
	}
	if (adopts && !prepare_adoption(host, transaction)) {
		*error = *start->error;
		return COMMIT_FAILED;
	}
	start_commit(start, transaction, 0);
	return COMMIT_DONE;
}

/* A definition may have been refused only for values that the edit of MetaBase.xml then mends. */
static void apply_edits(struct store *store, struct sync_host *host, enum occasion occasion)
{
	struct error schema_error;

	hand_edit_apply_schema(store, host, false, &schema_error);

	uint64_t number = host->memory->number;

	hand_edit_apply(store, host, occasion);
	if (schema_error.status != STATUS_OK && host->memory->number > number)
		hand_edit_apply_schema(store, host, true, &schema_error);
}

enum take_in start_take_in_files(struct start *start)
{
	struct start_host host = { .calls = { .memory = start->snapshot,
					      .self = start->options->author,
					      .lock_keys = lock_keys,
					      .lock_tree = lock_tree,
					      .commit = commit,
					      .adopt = adopt,
					      .name_user = start->options->name_user },
				   .start = start,
				   .before = snapshot_copy(start->snapshot) };
	struct store *store = start->store;
	struct known_content *known = &store->status.files.metabase;

	apply_edits(store, &host.calls, start->may_lack_file ? AT_START_AFTER_LOSS : AT_START);
	snapshot_deinit(&host.before);
	/* It could not be recorded, or what it displaces could not be kept. */
	if (host.outcome == TAKE_IN_FAILED ||
	    (host.outcome == TAKE_IN_ADOPTED && known->state == FILE_ADOPTING))
		return TAKE_IN_FAILED;
	/* An earlier start began, and this one could not read the file. It is still an edit. */
	if (known->state == FILE_ADOPTING)
		*known = (struct known_content){ .state = FILE_WHOLE };
	if (known->state == FILE_BROKEN || known->state == FILE_MISSING ||
	    store->status.unreadable.status != STATUS_OK)
		log_file_event(EVENT_STARTED_FROM_STATE,
			       folder_file(&store->folder, METABASE_NAME).text,
			       "cannot be used; starting from the last good state instead");
	return host.outcome;
}
