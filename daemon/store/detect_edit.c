/* Looking at MetaBase.xml: is it ours, an editor at work, a mistake, or an edit to apply? */
#include "daemon/model/diff.h"
#include "daemon/store/internal.h"

#include <errno.h>

static const uint64_t overdue_us = 3000000;

struct sighting {
	struct shared_file file;
	int result; /* of reading it */
	bool saved_again;
};

static bool same_save(const struct file_info *a, const struct file_info *b)
{
	return a->inode == b->inode && a->size == b->size && a->modified_ns == b->modified_ns;
}

/* True once the file has been the same for a quiet second. */
static bool has_settled(struct store *store, struct look look, uint64_t hash,
			enum look_result *result)
{
	bool same = hash == store->unfinished_hash;
	/* The clock only stands in for a quiet look that came to nothing. */
	bool overdue = store_now(store) - store->unfinished_since > overdue_us;

	if (look.impatient || (same && (look.quiet || overdue))) {
		store->unfinished_hash = 0;
		return true;
	}
	*result = same ? LOOK_DONE : LOOK_UNFINISHED;
	store->unfinished_hash = hash;
	if (!same)
		store->unfinished_since = store_now(store);
	return false;
}

static void ignore_edit(struct store *store, const struct edit *edit)
{
	struct problems none = { 0 };

	if (store->ignored_hash == edit->hash)
		return;
	store->ignored_hash = edit->hash;
	store->ignored_base = edit->base ? edit->version : store->status.ledger.based;
	store_report_edit(store, METABASE_NAME, EDIT_IGNORED, 0, &none);
	log_file_event(EVENT_EDIT_IGNORED, folder_file(&store->folder, METABASE_NAME).text,
		       "was edited while EnableEditWhileRunning is off; it is neither applied nor "
		       "overwritten until `mbctl reload` or the next start applies it");
}

static enum look_result look_at_absence(struct store *store, const struct snapshot *snapshot,
					struct look look, const struct sighting *sighting)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	enum look_result result = LOOK_DONE;
	struct error error;

	if (sighting->result == -ENOENT && sighting->file.tracked->state == FILE_MISSING) {
		store->status.undealt = false;
		store->unfinished_hash = 0;
		return LOOK_DONE;
	}
	if (!has_settled(store, look, (uint64_t)sighting->result, &result))
		return result;
	if (sighting->result == -ENOENT) {
		problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 },
			     "the file is missing; the next save will write it again");
		store_reject(store, snapshot, &(struct edit){ 0 }, FILE_MISSING, &problems);
		return LOOK_DONE;
	}
	shared_file_unreadable(&sighting->file, sighting->result, &error);
	if (strcmp(error.text, store->status.unreadable.text) == 0)
		return LOOK_DONE;
	log_file_event(EVENT_FILE_UNREADABLE, sighting->file.path.text, "%s", error.text);
	store->status.unreadable = error;
	/* It is not overwritten, so `unreadable` alone says how long it needs attention. */
	store_report_edit(store, METABASE_NAME, EDIT_REJECTED, 0, &problems);
	problems_add(&store->status.edit.problems, SEVERITY_ERROR, (struct place){ 0 }, "%s",
		     error.text);
	return LOOK_DONE;
}

static bool parse(struct store *store, struct edit *edit, struct problems *problems)
{
	struct dialect dialect = store_dialect(store, edit->schema, &store->limits);

	return document_read_like(buffer_span(&edit->bytes), &dialect, store->base.tree,
				  &edit->document, problems);
}

static enum look_result look_at_content(struct store *store, const struct snapshot *snapshot,
					struct look look, struct edit *edit)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	bool allowed = look.forced || snapshot_settings(snapshot).live_editing;
	bool tried = document_looks_complete(buffer_span(&edit->bytes));
	enum look_result result = LOOK_DONE;
	enum file_state state = FILE_BROKEN;
	struct error error;

	if (!tried || !parse(store, edit, &problems)) {
		if (!has_settled(store, look, edit->hash, &result))
			return result;
		if (!tried)
			parse(store, edit, &problems);
	}
	store->unfinished_hash = 0;
	if (edit->document.tree) {
		if (store_find_base(store, edit, &error)) {
			if (!store_compare_edit(store, snapshot, edit))
				return LOOK_DONE;
			if (allowed)
				return store_admit_edit(store, snapshot, edit) ? LOOK_EDIT
									       : LOOK_DONE;
		} else if (error.status == STATUS_VERSION_NOT_FOUND) {
			problems_deinit(&problems);
			problems_add(&problems, SEVERITY_ERROR, (struct place){ 0 }, "%s",
				     error.text);
			state = FILE_FOREIGN;
		} else {
			log_event(EVENT_DISK_FAILED, "%s; the edit will be tried again",
				  error.text);
			store_postpone_edit(store);
			return LOOK_DONE;
		}
	}
	if (allowed)
		store_reject(store, snapshot, edit, state, &problems);
	else
		ignore_edit(store, edit);
	return LOOK_DONE;
}

/* False if the file cannot have changed since the last look. */
static bool sight(struct store *store, struct look look, struct sighting *sighting,
		  struct buffer *bytes)
{
	struct disk *disk = store->folder.disk;
	struct file_info info = { .inode = UINT64_MAX };

	store_metabase_file(store, &sighting->file);
	disk->describe(disk, sighting->file.path.text, &info);
	sighting->saved_again = !same_save(&info, &store->seen);
	if (look.by_status && !sighting->saved_again && info.changed_ns == store->seen.changed_ns &&
	    !(store->status.undealt && store->status.unreadable.status == STATUS_DISK_ERROR))
		return false;
	store->seen = info;
	sighting->result = shared_file_read(&sighting->file, store->limits.file_bytes, bytes);
	return true;
}

enum look_result store_look(struct store *store, const struct snapshot *snapshot, struct look look,
			    struct edit *edit)
{
	uint64_t own_size = store->status.ledger.metabase.size;
	struct sighting sighting;
	struct error error;

	/* An edit that was ignored is due as soon as live editing is on. */
	if (store->unfinished_hash ||
	    (store->ignored_hash && snapshot_settings(snapshot).live_editing))
		look.by_status = false;
	/* Markup can make our own file larger than the limit, and it must stay open to edits. */
	if (own_size > store->limits.file_bytes && own_size + MIB < widest_limits.file_bytes)
		store->limits.file_bytes = own_size + MIB;
	if (!store_settle(store, snapshot, &error)) {
		store_postpone_edit(store);
		return LOOK_DONE;
	}
	if (!sight(store, look, &sighting, &edit->bytes))
		return LOOK_DONE;
	store->status.undealt = true;
	if (sighting.result == 0 || sighting.result == -ENOENT)
		store->status.unreadable = (struct error){ 0 };
	if (sighting.result < 0)
		return look_at_absence(store, snapshot, look, &sighting);

	const struct tracked *tracked = sighting.file.tracked;
	bool try_again = tracked->state != FILE_WHOLE &&
			 (look.forced || (sighting.saved_again && tracked->state != FILE_BROKEN &&
					  snapshot_settings(snapshot).live_editing));

	edit->hash = content_hash(buffer_span(&edit->bytes));
	if (edit->hash == tracked->hash && !try_again) {
		store->status.undealt = false;
		store->unfinished_hash = store->ignored_hash = 0;
		return LOOK_DONE;
	}
	edit->schema = schema_ref(snapshot->schema);
	return look_at_content(store, snapshot, look, edit);
}

void store_postpone_edit(struct store *store)
{
	store->seen.changed_ns = UINT64_MAX;
}
