/* Looking at MetaBase.xml: is it ours, an editor at work, a mistake, or an edit to apply? */
#include "daemon/store/edits/detect.h"

#include "daemon/model/change/diff.h"
#include "daemon/store/disk/disk.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/compare.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/edits/error_files.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/edits/record.h"
#include "daemon/store/history/replace.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/store.h"
#include "daemon/store/sync_host.h"
#include "daemon/xml/reconcile.h"

#include <errno.h>

static const uint64_t overdue_us = 3000000;

struct file_probe {
	struct editable_file file;
	int result; /* of reading it */
	bool saved_again;
};

/* True once the file has been the same for a quiet second. */
static bool has_been_quiet(struct store *store, enum occasion occasion, uint64_t hash,
			   enum detected *result)
{
	bool same = hash == store->unfinished_hash;
	/* The clock only stands in for a quiet round that came to nothing. */
	bool overdue = store_now(store) - store->unfinished_since > overdue_us;

	if (occasion >= AT_STOP || (same && (occasion == AT_QUIET || overdue))) {
		store->unfinished_hash = 0;
		return true;
	}
	*result = same ? DETECTED_NOTHING : DETECTED_UNFINISHED;
	store->unfinished_hash = hash;
	if (!same)
		store->unfinished_since = store_now(store);
	return false;
}

/* The file is not marked as handled, so no save replaces it. Its base is spared from pruning. */
static void ignore_edit(struct store *store, const struct edit *edit)
{
	struct problems none = { 0 };

	if (store->status.handling == HANDLING_IGNORED && store->ignored_hash == edit->hash)
		return;
	store->status.handling = HANDLING_IGNORED;
	store->ignored_hash = edit->hash;
	store->ignored_base = edit->base ? edit->version : store->status.files.based;
	store_report_edit(store, METABASE_NAME, EDIT_IGNORED, 0, &none);
	log_file_event(EVENT_EDIT_IGNORED, folder_file(&store->folder, METABASE_NAME).text,
		       "was edited while EnableEditWhileRunning is off; it is neither applied nor "
		       "overwritten until `mbctl reload` or the next start applies it");
}

/* Editors remove the file for a moment as they save, so an error too must last a quiet second. */
static enum detected examine_absence(struct store *store, const struct snapshot *snapshot,
				     enum occasion occasion, const struct file_probe *probe)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	enum detected result = DETECTED_NOTHING;
	struct error error;

	if (probe->result == -ENOENT && probe->file.known->state == FILE_MISSING) {
		store->status.handling = HANDLING_DONE;
		store->unfinished_hash = 0;
		return DETECTED_NOTHING;
	}
	if (!has_been_quiet(store, occasion, (uint64_t)probe->result, &result))
		return result;
	if (probe->result == -ENOENT) {
		problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 },
			     "the file is missing; the next save will write it again");
		store_reject(store, snapshot, &(struct edit){ 0 }, FILE_MISSING, &problems);
		return DETECTED_NOTHING;
	}
	editable_file_unreadable(&probe->file, probe->result, &error);
	if (strcmp(error.text, store->status.unreadable.text) == 0)
		return DETECTED_NOTHING;
	log_file_event(EVENT_FILE_UNREADABLE, probe->file.path.text, "%s", error.text);
	store->status.unreadable = error;
	/* It is not overwritten, so `unreadable` alone says how long it needs attention. */
	store_report_edit(store, METABASE_NAME, EDIT_REJECTED, 0, &problems);
	problems_add(&store->status.edit.problems, SEVERITY_ERROR, (struct place){ 0 }, "%s",
		     error.text);
	return DETECTED_NOTHING;
}

static bool parse(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		  struct problems *problems)
{
	struct xml_context xml = store_edit_context(store, snapshot, &store->limits);

	snapshot_deinit(&edit->today);
	edit->today = snapshot_copy(snapshot);
	return document_read_like(buffer_span(&edit->bytes), &xml, store->base.tree,
				  &edit->document, problems);
}

static enum detected examine_content(struct store *store, struct sync_host *host,
				     enum occasion occasion, struct edit *edit)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	const struct snapshot *snapshot = host->memory;
	bool allowed =
		occasion >= AT_RELOAD || host->is_late || snapshot_settings(snapshot).live_editing;
	bool tried = document_looks_complete(buffer_span(&edit->bytes));
	enum detected result = DETECTED_NOTHING;
	enum content_state state = FILE_BROKEN;
	struct error error;

	if (!tried || !parse(store, snapshot, edit, &problems)) {
		if (!has_been_quiet(store, occasion, edit->hash, &result))
			return result;
		if (!tried)
			parse(store, snapshot, edit, &problems);
	}
	store->unfinished_hash = 0;
	edit->is_reloaded = occasion == AT_RELOAD;
	if (edit->document.tree) {
		if (host->adopt && host->adopt(host, edit, &problems))
			return edit->differences.count > 0 ? DETECTED_EDIT : DETECTED_NOTHING;
		if (edit->base || store_find_base(store, edit, &error)) {
			if (!edit_compare(store, snapshot, edit))
				return DETECTED_NOTHING;
			if (allowed)
				return edit_classify(store, snapshot, edit) ? DETECTED_EDIT
									    : DETECTED_NOTHING;
		} else if (error.status == STATUS_VERSION_NOT_FOUND) {
			problems_deinit(&problems);
			problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 }, "%s",
				     error.text);
			state = FILE_FOREIGN;
		} else {
			log_event(EVENT_DISK_FAILED, "%s; the edit will be tried again",
				  error.text);
			store_postpone_edit(store);
			return DETECTED_NOTHING;
		}
	}
	if (allowed)
		store_reject(store, snapshot, edit, state, &problems);
	else
		ignore_edit(store, edit);
	return DETECTED_NOTHING;
}

/* False if the file cannot have changed since the last round. */
static bool probe_file(struct store *store, enum occasion occasion, struct file_probe *probe,
		       struct buffer *bytes)
{
	struct disk *disk = store->folder.disk;
	struct file_info info = { .inode = UINT64_MAX };

	store_metabase_file(store, &probe->file);
	disk->describe(disk, probe->file.path.text, &info);
	probe->saved_again = !file_is_same_save(&info, &store->seen);
	if (occasion == AT_POLL && !probe->saved_again &&
	    info.changed_ns == store->seen.changed_ns &&
	    !(store->status.handling != HANDLING_DONE &&
	      store->status.unreadable.status == STATUS_DISK_ERROR))
		return false;
	store->seen = info;
	probe->result = editable_file_read(&probe->file, store->limits.file_bytes, bytes);
	return true;
}

/* For content that has been handled before. */
static bool is_tried_again(const struct file_probe *probe, enum occasion occasion,
			   const struct snapshot *snapshot)
{
	enum content_state state = probe->file.known->state;

	/* A start is no request to retry, and must not repeat an edit over later writes. */
	if (occasion >= AT_START)
		return state == FILE_BROKEN || occasion == AT_START_AFTER_LOSS;
	if (state == FILE_WHOLE)
		return false;
	/* Saving a refused file again is such a request: a locked key may be free by now. */
	return occasion == AT_RELOAD || (probe->saved_again && state != FILE_BROKEN &&
					 snapshot_settings(snapshot).live_editing);
}

enum detected store_detect_edit(struct store *store, struct sync_host *host, enum occasion occasion,
				struct edit *edit)
{
	const struct snapshot *snapshot = host->memory;
	uint64_t own_size = store->status.files.metabase.size;
	struct file_probe probe;
	struct error error;

	/* An edit that was ignored is due as soon as live editing is on. */
	if (occasion == AT_POLL &&
	    (store->unfinished_hash || (store->status.handling == HANDLING_IGNORED &&
					snapshot_settings(snapshot).live_editing)))
		occasion = AT_EVENT;
	/* Markup can make our own file larger than the limit, and it must stay open to edits. */
	if (own_size > store->limits.file_bytes && own_size + MIB < widest_limits.file_bytes)
		store->limits.file_bytes = own_size + MIB;
	if (!store_flush(store, snapshot, &error)) {
		store_postpone_edit(store);
		return DETECTED_NOTHING;
	}
	if (!probe_file(store, occasion, &probe, &edit->bytes))
		return DETECTED_NOTHING;
	store_note_unhandled(store);
	if (probe.result == 0 || probe.result == -ENOENT)
		store->status.unreadable = (struct error){ 0 };
	if (probe.result < 0)
		return examine_absence(store, snapshot, occasion, &probe);

	edit->hash = content_hash(buffer_span(&edit->bytes));
	if (edit->hash == probe.file.known->hash && !is_tried_again(&probe, occasion, snapshot)) {
		store->status.handling = HANDLING_DONE;
		store->unfinished_hash = 0;
		return DETECTED_NOTHING;
	}
	edit->schema = schema_ref(snapshot->schema);
	return examine_content(store, host, occasion, edit);
}

enum detected store_detect_waiting_part(struct store *store, const struct snapshot *snapshot,
					struct waiting_part part, struct edit *edit)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	const struct file_state *files = &store->status.files;
	struct filename kept = error_file_name(&store->folder, part.error_file);
	struct xml_context xml = store_xml_context(store, snapshot->schema, &store->limits);
	struct error error;

	if (!store_flush(store, snapshot, &error))
		return DETECTED_NOTHING;
	edit->schema = schema_ref(snapshot->schema);
	edit_become(edit, EDIT_RETRY, NULL);
	edit->error_file = part.error_file;
	edit->serial = files->edit_serial + 1;

	int result =
		file_read(store->folder.disk, kept.text, store->limits.file_bytes, &edit->bytes);

	if (result == -ENOENT) {
		store_give_up_waiting_part(store, part);
		return DETECTED_NOTHING;
	}
	if (!disk_did(result, "read", kept.text, &error) ||
	    !(parse(store, snapshot, edit, &problems) ||
	      problems_to_error(&problems, kept.text, &error)) ||
	    !store_find_base_in(store, part.major, edit, &error)) {
		problems_deinit(&problems);
		problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 },
			     "the edit that was skipped cannot be tried again: %s", error.text);
		store_report_edit(store, METABASE_NAME, EDIT_REJECTED, 0, &problems);
		return DETECTED_NOTHING;
	}
	edit->hash = content_hash(buffer_span(&edit->bytes));
	document_reconcile(&edit->document, edit->base, &xml, &edit->refusals);
	diff_trees(edit->base, edit->document.tree, &edit->differences);
	if (edit->differences.count > 0)
		return DETECTED_EDIT;
	store_record_edit(store, snapshot, edit);
	return DETECTED_NOTHING;
}

/* No file has this ctime, so the next poll reads the file instead of trusting its status. */
void store_postpone_edit(struct store *store)
{
	store->seen.changed_ns = UINT64_MAX;
}

bool store_may_have_edit(const struct store *store)
{
	return store->status.handling != HANDLING_DONE || store->seen.changed_ns == UINT64_MAX;
}
