/* A hand edit of MetaBase.xml, committed under the same locks as a client's changes. */
#include "daemon/base/memory.h"
#include "daemon/server/file_sync/internal.h"
#include "daemon/server/handle.h"

static const uint64_t edit_wait_ms = 1000;

static int compare_paths(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

static void list_edited_keys(struct file_sync *file_sync)
{
	const struct changes *differences = &file_sync->edit.differences;

	for (size_t i = 0; i < differences->count; i++) {
		if (i > 0 && differences->items[i].path == differences->items[i - 1].path)
			continue;
		file_sync->keys =
			memory_extend(file_sync->keys, file_sync->key_count, sizeof(char *));
		file_sync->keys[file_sync->key_count++] = path_fold(differences->items[i].path);
	}
	qsort(file_sync->keys, file_sync->key_count, sizeof(char *), compare_paths);
}

static void forget_edit(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	while (file_sync->key_count > 0)
		free(file_sync->keys[--file_sync->key_count]);
	free(file_sync->keys);
	file_sync->keys = NULL;
	transaction_unref(file_sync->commit.transaction);
	file_sync->commit.transaction = NULL;
	file_sync_drop_edit(server);
}

static void finish_edit(struct server *server)
{
	store_finish_edit(&server->store, &server->file_sync.snapshot, &server->file_sync.edit);
	forget_edit(server);
}

static void postpone_edit(struct server *server)
{
	store_postpone_edit(&server->store);
	forget_edit(server);
}

static void edit_committed(struct commit *commit, const struct error *error)
{
	struct server *server = CONTAINER_OF(commit, struct server, file_sync.commit);

	file_sync_unlock(&server->file_sync);
	file_sync_work(server, error ? postpone_edit : finish_edit, file_sync_save);
}

static void commit_edit(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	struct edit *edit = &file_sync->edit;
	struct error error;

	file_sync->commit.done = edit_committed;
	if (file_sync->commit.transaction &&
	    commit_submit(server, &file_sync->commit, true, &error))
		return;
	if (file_sync->commit.transaction) { /* a limit refuses it as a whole */
		problems_add(&edit->merge.problems, SEVERITY_ERROR, (struct place){ 0 }, "%s",
			     error.text);
		key_unref(edit->merge.base);
		edit->merge.base = key_ref(edit->base);
		edit->merge.applied = 0;
	}
	edit_committed(&file_sync->commit, NULL);
}

/* Why a key cannot be changed: the lock lacks it, because someone held it past the wait. */
static const char *find_obstacle(void *context, const char *path)
{
	CLEANUP(memory_release) char *folded = path_fold(path);
	const struct file_sync *file_sync = context;
	char **busy = file_sync->keys + file_sync->lock->lock.path_count;
	size_t count = file_sync->key_count - file_sync->lock->lock.path_count;
	char **found = count ? bsearch(&folded, busy, count, sizeof(char *), compare_paths) : NULL;

	return found ? *found + strlen(*found) + 1 : NULL;
}

static void merge_edit(struct server *server, const struct snapshot *snapshot,
		       const struct limits *limits)
{
	struct file_sync *file_sync = &server->file_sync;
	struct merge_rules rules = { .schema = snapshot->schema,
				     .limits = limits,
				     .obstacle = find_obstacle,
				     .context = file_sync,
				     .keyring = &server->store.keyring };

	file_sync->commit.transaction =
		edit_merge(&file_sync->edit, snapshot, &rules, &file_sync->editor);
}

static void merge_large_edit(struct server *server)
{
	merge_edit(server, &server->file_sync.snapshot, &server->file_sync.limits);
}

static void edit_locked(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (file_sync->edit.schema != server->now.schema) { /* it has to be read again */
		file_sync_unlock(file_sync);
		file_sync_work(server, postpone_edit, file_sync_look);
	} else if (file_sync->edit.differences.count > LARGE_CHANGE_COUNT) {
		file_sync_work(server, merge_large_edit, commit_edit);
	} else {
		merge_edit(server, &server->now, &server->config.limits);
		commit_edit(server);
	}
}

/* The folded path, and after its NUL the reason why it is busy. */
static char *mark_busy(char *folded, const struct lock *holder)
{
	struct buffer marked = { 0 };

	buffer_append(&marked, folded, strlen(folded) + 1);
	buffer_append_string(&marked, "the key is locked: ");
	handle_describe(handle_of(holder), NULL, &marked);
	buffer_string(&marked);
	free(folded);
	return marked.data;
}

/* Takes the keys that are free, and moves the others to the end of the list. */
static void edit_timed_out(uv_timer_t *timer)
{
	struct server *server = CONTAINER_OF(timer, struct server, file_sync.lock_timer);
	struct file_sync *file_sync = &server->file_sync;
	struct lock *wanted = &file_sync->lock->lock;
	CLEANUP(memory_release) char **busy = memory_new(file_sync->key_count * sizeof(char *));
	size_t busy_count = 0;

	handle_unlock(file_sync->lock);
	wanted->path_count = 0;
	for (size_t i = 0; i < file_sync->key_count; i++) {
		const struct lock *holder = locks_holder(&server->locks, file_sync->keys[i]);

		if (holder)
			busy[busy_count++] = mark_busy(file_sync->keys[i], holder);
		else
			file_sync->keys[wanted->path_count++] = file_sync->keys[i];
	}
	memcpy(file_sync->keys + wanted->path_count, busy, busy_count * sizeof(char *));
	if (wanted->path_count > 0)
		locks_seize(&server->locks, wanted);
	edit_locked(server);
}

static void look(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	struct store *store = &server->store;
	unsigned reasons = file_sync->round.reasons;
	struct detect_options how = { .forced = reasons & SYNC_RELOAD,
				      .by_status = reasons == SYNC_POLL,
				      .quiet = reasons & SYNC_QUIET,
				      .impatient = reasons & (SYNC_RELOAD | SYNC_LAST) };

	file_sync->seen = store_detect_edit(store, &file_sync->snapshot, how, &file_sync->edit);
	file_sync->target =
		file_target(store->folder.disk, folder_file(&store->folder, METABASE_NAME).text);
	if (file_sync->seen != DETECTED_EDIT) {
		file_sync_drop_edit(server);
		return;
	}
	list_edited_keys(file_sync);
	/* The kernel does not say who wrote a file; its owner is the best that there is. */
	if (!file_sync->editor.user[0] || file_sync->editor.uid != store->seen.owner) {
		file_sync->editor =
			(struct author){ .uid = store->seen.owner, .program = METABASE_NAME };
		user_name(store->seen.owner, file_sync->editor.user);
	}
}

static void looked(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (file_sync->seen == DETECTED_UNFINISHED)
		schedule_quiet_look(server);
	if (file_sync->seen != DETECTED_EDIT) {
		file_sync_save(server);
		return;
	}
	file_sync->lock = handle_new(server, NULL, file_sync->edit.differences.items[0].path);
	file_sync->lock->lock.paths = file_sync->keys;
	file_sync->lock->lock.path_count = file_sync->key_count;
	file_sync_lock(server, edit_locked, edit_timed_out, edit_wait_ms);
}

void file_sync_look(struct server *server)
{
	file_sync_work(server, look, looked);
}
