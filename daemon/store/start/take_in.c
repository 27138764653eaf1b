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
 *
 * No guard is connected during a start. An edit that one would be asked about is held: its file
 * stays as it is and counts as unhandled, so no save replaces it, and no lock is kept. The rounds
 * of the running daemon then come back here, with their own host to lock and commit, until the
 * guard has returned or is no longer required. A stop or a crash meanwhile leaves the same file to
 * the next start. MetaBase.xml waits for MBSchema.xml, whose definitions it may need.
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

#include "daemon/model/reference/results.h"
#include <errno.h>
#include <inttypes.h>

#define SHARES_WAIT_FOR_RELOAD \
	"a start never changes a share; `mbctl reload` applies what was edited, on every host"

struct start_host {
	struct sync_host calls;
	struct store *store;
	struct start *start;	   /* during the start, ... */
	struct sync_host *running; /* ... or else after it */
	struct error *error;
	bool may_change_shares;
	bool is_held;	 /* for a guard */
	bool has_failed; /* for a lock or the disk, which a later round may find in order */
	enum take_in outcome;
	struct edit *adopted;	       /* from TAKE_IN_ADOPTED on, while that edit is under way */
	struct shares *shares_of_file; /* if state/ is an old copy, which may lack them */
};

static struct start_host *host_of(struct sync_host *calls)
{
	return CONTAINER_OF(calls, struct start_host, calls);
}

/*
 * Whether state/ is an older copy, which has never heard of the version that the file is based on.
 * A base reaches state/ before History/, and the journal has a change before any file does.
 */
static bool state_is_behind(const struct store *store, const struct edit *edit)
{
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
	} else if (later_minor && store->stopped_edits.was_copied) {
		return true;
	}
	return !version_equal(base, files->based) &&
	       store_version_number(store, edit->schema, base) >
		       store->stopped_edits.recovered_number;
}

/* The buffer that made a minor version says the same as it, so only a copy to the byte counts. */
static bool equals_a_version(struct start_host *host, const struct edit *edit)
{
	CLEANUP(versions_deinit) struct versions versions = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	const struct directory *folder = &host->store->folder;
	struct version version = { edit->version.major, 0 };
	struct error error;

	if (!versions_list_all(folder, &versions, &error))
		return false;
	for (size_t i = 0; i < versions.count; i++)
		if (versions.items[i].version.major == version.major &&
		    version_holds(folder, &versions.items[i], buffer_span(&edit->bytes)))
			return true;

	CLEANUP(key_release)
	struct key *tree =
		store_read_base(host->store, host->calls.memory, version, &bytes, &error);

	return tree && trees_equal(tree, edit->document.tree);
}

/* Such a file goes the way of a live edit, which picks a reading and offers the other. */
static bool lacks_earlier_edit(const struct start_host *host, struct edit *edit)
{
	CLEANUP(changes_deinit) struct changes reverts = { 0 };

	if (edit->version.minor == 0 ||
	    !version_equal(edit->version, host->store->status.files.saved))
		return false;
	diff_trees(edit->base, edit->document.tree, &edit->differences);

	enum edit_kind kind =
		edit_weigh_earlier_edits(host->store, host->calls.memory, edit, &reverts);

	changes_deinit(&edit->differences);
	return kind != EDIT_PLAIN;
}

/*
 * A start that dies after its commit leaves no clean stop behind. Without this mark, the next one
 * would merge the file, and end the notice of what it has dropped.
 */
static void mark_as_adopting(struct start_host *host, const struct edit *edit)
{
	struct store *store = host->store;
	struct error unflushed;

	known_content_set(&store->status.files.metabase, buffer_span(&edit->bytes), FILE_ADOPTING);
	store->pending.files = true;
	store_flush(store, host->calls.memory, &unflushed);
}

/* Memory before the edit of MBSchema.xml, which the file's author did not mean to undo. */
static struct key *find_origin(const struct start_host *host)
{
	const struct snapshot *before = &host->store->stopped_edits.before;
	struct conversion conversion = { host->calls.memory->schema, &host->store->keyring,
					 .old_schema = before->schema };
	struct key *tree = key_ref(before->tree);

	if (conversion.old_schema != conversion.schema)
		values_convert(&tree, "/", &conversion);
	return tree;
}

static void keep_shares(const struct start_host *host, struct edit *edit, struct key **wanted)
{
	EACH_SHARE (share, host->calls.memory->shares) {
		if (!share_take_from(share, wanted, edit->origin))
			continue;
		edit->has_skipped_share = edit->source != FROM_ELSEWHERE;
		problems_add(&edit->refusals, SEVERITY_ERROR, (struct place){ .path = share->path },
			     "left as it is, because %s",
			     edit->has_skipped_share
				     ? SHARES_WAIT_FOR_RELOAD
				     : "it is a share, and the file was not made from this host's; "
				       "`mbctl import` changes it on every host");
	}
}

static void compare_with_memory(struct start_host *host, struct edit *edit)
{
	CLEANUP(key_release) struct key *as_read = key_ref(edit->document.tree);
	struct store *store = host->store;
	struct xml_context xml = store_xml_context(store, edit->schema, &store->limits);

	document_reconcile(&edit->document, edit->base ? edit->base : edit->origin, &xml,
			   &edit->refusals);
	edit->is_verbatim = trees_equal(as_read, edit->document.tree);

	CLEANUP(key_release) struct key *wanted = document_lasting_tree(&edit->document);

	/* Nobody has taken SECURE out of a version that is older than the secret. */
	if (edit->source == FROM_HISTORY)
		secrets_keep(&wanted, host->calls.memory, &store->keyring, &edit->refusals);
	keep_shares(host, edit, &wanted);
	diff_trees(edit->origin, wanted, &edit->differences);
	edit_check(store, host->calls.memory, edit);
}

/* False if the file is to be merged. `is_due` if an adoption of it has begun, or has to. */
static bool choose_adoption(struct start_host *host, struct edit *edit, bool is_due)
{
	const struct file_state *files = &host->store->status.files;

	if (!is_due && !host->store->stopped_edits.stopped_clean)
		return false;
	/* An older file is a rollback if it is a copy from the history, else a stale buffer. */
	if (edit->base && major_is_older(edit->version.major, files->saved.major)) {
		if (equals_a_version(host, edit)) {
			edit->source = FROM_HISTORY;
			return true;
		}
		if (!is_due)
			return false;
	}
	if (!edit->base || edit_is_from_elsewhere(host->store, edit)) {
		edit->source = FROM_ELSEWHERE;
		return true;
	}
	/* Among programs' writes a merge does the same, and the journal says that it was done. */
	return is_due || (host->start && !lacks_earlier_edit(host, edit));
}

static void begin_adoption(struct start_host *host, const struct edit *edit,
			   const struct problems *warnings)
{
	struct start *start = host->start;

	mark_as_adopting(host, edit);
	if (host->store->stopped_edits.state_is_behind)
		start_skip_numbers(start);
	start_pass_number(start, start_accept_document(start, &edit->document, warnings));
}

/* The edit is left with what memory lacks of the file, and is recorded if that is nothing. */
static bool adopt(struct sync_host *calls, struct edit *edit, const struct problems *warnings)
{
	struct start_host *host = host_of(calls);
	struct store *store = host->store;
	const struct known_content *known = &store->status.files.metabase;
	bool had_begun = known->state == FILE_ADOPTING && known->hash == edit->hash;
	bool is_behind = store->stopped_edits.state_is_behind |= state_is_behind(store, edit);

	if (is_behind)
		store_cache_base(store, NULL, NULL, (struct version){ 0 }, NULL);
	if (!store_find_base(store, edit, host->error) &&
	    host->error->status != STATUS_VERSION_NOT_FOUND) {
		host->outcome = TAKE_IN_FAILED;
		return true;
	}
	if (!choose_adoption(host, edit, had_begun || is_behind || !edit->base))
		return false;

	CLEANUP(key_release) struct key *origin = find_origin(host);

	edit_become(edit, EDIT_ADOPTION, origin);
	if (is_behind && edit->source == FROM_EDITOR)
		edit->source = FROM_LATER_RUN;
	edit->adoption.has_dropped = had_begun;
	edit->adoption.error = host->error;
	host->adopted = edit;
	host->outcome = TAKE_IN_ADOPTED;
	if (host->start)
		begin_adoption(host, edit, warnings);
	if (host->start && is_behind)
		host->shares_of_file = shares_ref(edit->document.shares);
	compare_with_memory(host, edit);
	if (edit->differences.count == 0) {
		edit_add_merged_part(edit, &(struct merge){ 0 });
		store_record_adoption(store, calls->memory, edit);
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
static bool keep_memory_in_history(struct start_host *host, const struct snapshot *snapshot,
				   struct version *version)
{
	CLEANUP(buffer_deinit) struct buffer saved = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(buffer_deinit) struct buffer schema = { 0 };
	struct store *store = host->store;

	store_saved_text(store, &saved);
	*version = store->status.files.saved;
	if (history_has_memory(store, snapshot, buffer_span(&saved)))
		return true;
	version->minor = 0;
	do
		if (!major_choose(&store->folder, version->major, &version->major, host->error))
			return false;
	while (version->major == host->adopted->document.major);
	store_print(store, snapshot->schema,
		    (struct document_output){ .tree = snapshot->tree,
					      .major = version->major,
					      .change_number = snapshot->number,
					      .shares = snapshot->shares,
					      .previous = buffer_span(&saved) },
		    &bytes);
	return store_schema_text(store, snapshot, &schema, host->error) &&
	       pair_write(&store->folder, *version, buffer_span(&bytes), buffer_span(&schema),
			  host->error);
}

static bool tell_of_dropped_writes(struct start_host *host, const struct snapshot *before,
				   const struct transaction *transaction, struct version displaced)
{
	CLEANUP(changes_deinit) struct changes dropped = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct edit *edit = host->adopted;
	struct store *store = host->store;
	struct file_state *files = &store->status.files;

	/* Such a file is later than all that state/ knows of. */
	if (!store->stopped_edits.state_is_behind)
		edit_find_dropped_writes(store, before, &transaction->changes,
					 edit->source == FROM_ELSEWHERE ? NULL : edit->base,
					 &dropped);
	if (dropped.count == 0)
		return true;
	problems_add_disagreements(&problems, &dropped, edit->schema, BEFORE_THE_START);
	log_problems(EVENT_EDIT_WARNING, EVENT_EDIT_WARNING,
		     folder_file(&store->folder, METABASE_NAME).text, &problems);
	store_raise_notice(store, host->calls.memory, ABOUT_DROPPED_WRITES, NOTICE_DROPPED,
			   &problems, buffer_span(&edit->bytes));
	files->notices[ABOUT_DROPPED_WRITES].change_number =
		host->start ? before->number + 1 : transaction->number;
	files->dropped_version = displaced;
	edit->adoption.has_dropped = true;
	return store_flush(store, host->calls.memory, host->error);
}

/* Keeps what the transaction displaces, and tells of programs' writes in it. */
static bool keep_displaced(struct start_host *host, const struct snapshot *before,
			   const struct transaction *transaction)
{
	struct version displaced;

	if (!keep_memory_in_history(host, before, &displaced) ||
	    !tell_of_dropped_writes(host, before, transaction, displaced))
		return error_prefix(host->error, METABASE_NAME " has changed, and the state that "
							       "it displaces cannot be kept: ");
	log_file_event(EVENT_FILE_ADOPTED, folder_file(&host->store->folder, METABASE_NAME).text,
		       "changed while the daemon was stopped, and is taken as it is; the state "
		       "before is version %" PRIu64 ".%" PRIu64 " in the history",
		       displaced.major, displaced.minor);
	return true;
}

static void lock_keys(struct sync_host *calls, const struct changes *changes)
{
	struct sync_host *running = host_of(calls)->running;

	if (running)
		running->lock_keys(running, changes);
}

static const char *obstacle(void *calls, const char *path)
{
	struct sync_host *running = host_of(calls)->running;

	return running->obstacle(running, path);
}

static bool lock_tree(struct sync_host *calls, struct error *error)
{
	struct sync_host *running = host_of(calls)->running;

	host_of(calls)->has_failed = running && !running->lock_tree(running, error);
	return !host_of(calls)->has_failed;
}

static void unlock(struct start_host *host)
{
	struct error unused;

	if (host->running)
		host->running->commit(host->running, NULL, &unused);
}

static void await_guard(struct store *store, const struct guard_record *guard, const char *file)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	buffer_printf(&text, "%s was edited while the daemon was stopped, and the edit waits for ",
		      file);
	guard_record_describe(guard, &text);
	if (guard->name) {
		buffer_append_string(&text, "; start that, or run `mbctl guard forget ");
		text_append_shell_word(&text, guard->name);
		buffer_append_char(&text, '`');
	}
	error_format(&store->status.awaited_guard, STATUS_UNAVAILABLE, "%s", buffer_string(&text));
	if (store->stopped_edits.guard_id != guard->id)
		log_event(EVENT_EDIT_AWAITS_GUARD, "%s", text.data);
	store->stopped_edits.guard_id = guard->id;
}

/* Whether a guard that is away would be asked. */
static bool hold_for_guard(struct start_host *host, const struct transaction *transaction,
			   struct error *error)
{
	const struct guard_list *guards =
		host->running ? host->running->guards : host->store->guards;

	if (!guards)
		return false;

	CLEANUP(snapshot_deinit) struct snapshot after = snapshot_copy(host->calls.memory);
	CLEANUP(changes_deinit) struct changes results = { 0 };

	snapshot_apply(&after, transaction);
	results_of(transaction, host->calls.memory, &host->store->keyring, &host->store->limits,
		   &results);
	EACH_GUARD_RECORD (guard, guards) {
		if (!guard->is_away ||
		    !guard_record_sees_change(guard, host->calls.memory, &after, &results))
			continue;
		await_guard(host->store, guard,
			    transaction->route == ROUTE_SCHEMA ? SCHEMA_NAME : METABASE_NAME);
		*error = host->store->status.awaited_guard;
		return host->is_held = true;
	}
	return false;
}

static bool changes_a_share(const struct snapshot *memory, const struct transaction *transaction)
{
	const struct share *home;
	struct share_reach reach;
	struct error error;

	return !shares_admit(memory->shares, &transaction->changes, false, &reach, &error) ||
	       reach.share || !snapshot_admit_stored(memory, transaction, &home, &error) || home ||
	       !share_schema_admit(memory, transaction->schema, &error);
}

/* What is displaced is on disk first, so that no crash drops a write without a word. */
static enum commit_result commit_at_start(struct start_host *host, struct transaction *transaction,
					  struct error *error)
{
	if (transaction->route == ROUTE_START &&
	    !keep_displaced(host, host->calls.memory, transaction)) {
		*error = *host->error;
		return COMMIT_FAILED;
	}
	start_commit(host->start, transaction, 0);
	return COMMIT_DONE;
}

/* Here a guard may still refuse, so nothing is said of what is displaced until it is. */
static enum commit_result commit_late(struct start_host *host, struct transaction *transaction,
				      struct error *error)
{
	CLEANUP(snapshot_deinit) struct snapshot before = snapshot_copy(host->calls.memory);
	enum commit_result result = host->running->commit(host->running, transaction, error);

	host->has_failed = result == COMMIT_FAILED;
	/* A guard that went away, or was sent away by a stop, has given no verdict. */
	if (result == COMMIT_REFUSED && hold_for_guard(host, transaction, error))
		return COMMIT_HELD;
	if (result == COMMIT_DONE && transaction->route == ROUTE_START &&
	    !keep_displaced(host, &before, transaction))
		log_event(EVENT_DISK_FAILED, "%s", host->error->text);
	return result;
}

static enum commit_result commit(struct sync_host *calls, struct transaction *transaction,
				 struct error *error)
{
	struct start_host *host = host_of(calls);
	enum commit_result result = COMMIT_HELD;

	if (!transaction ||
	    (transaction->route == ROUTE_START && !transaction_changes_anything(transaction))) {
		result = COMMIT_DONE;
	} else if (!host->may_change_shares && changes_a_share(calls->memory, transaction)) {
		error_format(error, STATUS_UNAVAILABLE,
			     "not applied, because " SHARES_WAIT_FOR_RELOAD);
		result = COMMIT_REFUSED;
	} else if (!hold_for_guard(host, transaction, error)) {
		return (host->start ? commit_at_start : commit_late)(host, transaction, error);
	}
	unlock(host);
	return result;
}

/* False if it has to wait. */
static bool apply_schema(struct start_host *host, bool forced, struct error *error)
{
	struct stopped_edits *edits = &host->store->stopped_edits;

	hand_edit_apply_schema(host->store, &host->calls, forced, error);
	edits->schema_is_due = host->is_held || host->has_failed;
	if (!edits->schema_is_due)
		edits->schema_was_refused = error->status != STATUS_OK;
	return !edits->schema_is_due;
}

/* A definition may have been refused only for values that the edit of MetaBase.xml then mends. */
static enum detected apply_edits(struct start_host *host, enum occasion occasion,
				 struct error *schema_error)
{
	struct stopped_edits *edits = &host->store->stopped_edits;

	if ((edits->schema_is_due || occasion == AT_RELOAD) &&
	    !apply_schema(host, edits->schema_was_refused || occasion == AT_RELOAD, schema_error))
		return DETECTED_NOTHING;

	uint64_t number = host->calls.memory->number;
	enum detected detected = hand_edit_apply(host->store, &host->calls, occasion);

	if (edits->schema_was_refused && !host->is_held && host->calls.memory->number > number)
		apply_schema(host, true, schema_error);
	return detected;
}

static void stop_awaiting_guard(struct store *store)
{
	store->stopped_edits.guard_id = 0;
	store->status.awaited_guard = (struct error){ 0 };
}

static void end_take_in(struct store *store)
{
	stop_awaiting_guard(store);
	snapshot_deinit(&store->stopped_edits.before);
	store->stopped_edits = (struct stopped_edits){ 0 };
	store->status.has_stopped_edits = false;
	store->pending.files |= store->status.files.held_number != 0;
	store->status.files.held_number = 0;
}

static const struct sync_host host_calls = {
	.lock_keys = lock_keys, .lock_tree = lock_tree, .commit = commit, .adopt = adopt
};

enum take_in start_take_in_files(struct start *start)
{
	struct store *store = start->store;
	struct start_host host = { host_calls, store, start, .error = start->error };
	struct known_content *known = &store->status.files.metabase;
	struct error schema_error;

	host.calls.memory = start->snapshot;
	host.calls.self = start->options->author;
	host.calls.name_user = start->options->name_user;
	store->stopped_edits = (struct stopped_edits){
		.schema_is_due = true,
		.before = snapshot_copy(start->snapshot),
		.recovered_number = start->recovered_number,
		.stopped_clean = store->status.files.stopped == start->recovered_number + 1,
		.was_copied = start->was_copied,
	};
	apply_edits(&host, start->may_lack_file ? AT_START_AFTER_LOSS : AT_START, &schema_error);
	start_recall_shares(start, host.shares_of_file);
	shares_unref(host.shares_of_file);
	if (host.is_held) {
		store->status.has_stopped_edits = true;
		/* Whatever was known of this file, it is an edit that has yet to be applied. */
		if (store->status.handling != HANDLING_DONE || start->may_lack_file ||
		    known->state == FILE_ADOPTING) {
			known->hash = 0;
			known->state = FILE_WHOLE;
		}
		return TAKE_IN_MERGED;
	}
	/* What the disk kept this start from reading is still an edit made while stopped. */
	store->status.has_stopped_edits = store->guards && store_may_have_edit(store);
	if (!store->status.has_stopped_edits)
		end_take_in(store);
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

static bool is_away(const struct guard_list *guards, uint64_t id)
{
	EACH_GUARD_RECORD (guard, guards)
		if (guard->id == id)
			return guard->is_away;
	return false;
}

enum detected store_take_in_late(struct store *store, struct sync_host *running,
				 enum occasion occasion, struct error *schema_error)
{
	struct stopped_edits *edits = &store->stopped_edits;
	struct error error = { 0 };
	struct start_host host = { host_calls, store, .running = running, .error = &error,
				   .may_change_shares = occasion == AT_RELOAD };

	host.calls.memory = running->memory;
	host.calls.self = running->self;
	host.calls.name_user = running->name_user;
	host.calls.obstacle = running->obstacle ? obstacle : NULL;
	host.calls.is_late = true;
	store_flush(store, running->memory, &error); /* which a schema that waits would hold up */
	if (!is_away(running->guards, edits->guard_id)) {
		stop_awaiting_guard(store);
		store_postpone_edit(store);
	} else if (edits->schema_is_due && occasion != AT_RELOAD) {
		return DETECTED_NOTHING; /* another try would lock the whole tree for nothing */
	}

	enum detected detected = apply_edits(&host, occasion, schema_error);

	if (host.outcome == TAKE_IN_ADOPTED)
		store_flush(store, running->memory, &error);
	if (!edits->schema_is_due && !store_may_have_edit(store))
		end_take_in(store);
	return detected;
}
