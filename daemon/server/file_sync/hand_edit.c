/* A hand edit of MetaBase.xml, committed under the same locks as a client's changes. */
#include "daemon/base/memory.h"
#include "daemon/server/file_sync/internal.h"
#include "daemon/server/handle.h"

static const uint64_t edit_wait_ms = 1000;

static int compare_paths(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

static void list_edited_keys(struct keeper *keeper)
{
	const struct changes *differences = &keeper->edit.differences;

	for (size_t i = 0; i < differences->count; i++) {
		if (i > 0 && differences->items[i].path == differences->items[i - 1].path)
			continue;
		keeper->keys = memory_extend(keeper->keys, keeper->key_count, sizeof(char *));
		keeper->keys[keeper->key_count++] = path_fold(differences->items[i].path);
	}
	qsort(keeper->keys, keeper->key_count, sizeof(char *), compare_paths);
}

static void forget_edit(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	while (keeper->key_count > 0)
		free(keeper->keys[--keeper->key_count]);
	free(keeper->keys);
	keeper->keys = NULL;
	transaction_unref(keeper->commit.transaction);
	keeper->commit.transaction = NULL;
	keeper_drop_edit(server);
}

static void finish_edit(struct server *server)
{
	store_finish_edit(&server->store, &server->keeper.snapshot, &server->keeper.edit);
	forget_edit(server);
}

static void postpone_edit(struct server *server)
{
	store_postpone_edit(&server->store);
	forget_edit(server);
}

static void edit_committed(struct commit *commit, const struct error *error)
{
	struct server *server = CONTAINER_OF(commit, struct server, keeper.commit);

	keeper_unlock(&server->keeper);
	keeper_work(server, error ? postpone_edit : finish_edit, keeper_save);
}

static void commit_edit(struct server *server)
{
	struct keeper *keeper = &server->keeper;
	struct edit *edit = &keeper->edit;
	struct error error;

	keeper->commit.done = edit_committed;
	if (keeper->commit.transaction && commit_submit(server, &keeper->commit, true, &error))
		return;
	if (keeper->commit.transaction) { /* a limit refuses it as a whole */
		problems_add(&edit->merge.problems, SEVERITY_ERROR, (struct place){ 0 }, "%s",
			     error.text);
		key_unref(edit->merge.base);
		edit->merge.base = key_ref(edit->base);
		edit->merge.applied = 0;
	}
	edit_committed(&keeper->commit, NULL);
}

/* Why a key cannot be changed: the lock lacks it, because someone held it past the wait. */
static const char *find_obstacle(void *context, const char *path)
{
	CLEANUP(memory_release) char *folded = path_fold(path);
	const struct keeper *keeper = context;
	char **busy = keeper->keys + keeper->lock->lock.path_count;
	size_t count = keeper->key_count - keeper->lock->lock.path_count;
	char **found = count ? bsearch(&folded, busy, count, sizeof(char *), compare_paths) : NULL;

	return found ? *found + strlen(*found) + 1 : NULL;
}

static void merge_edit(struct server *server, const struct snapshot *snapshot,
		       const struct limits *limits)
{
	struct keeper *keeper = &server->keeper;
	struct merge_rules rules = { .schema = snapshot->schema,
				     .limits = limits,
				     .obstacle = find_obstacle,
				     .context = keeper,
				     .keyring = &server->store.keyring };

	keeper->commit.transaction = edit_merge(&keeper->edit, snapshot, &rules, &keeper->editor);
}

static void merge_large_edit(struct server *server)
{
	merge_edit(server, &server->keeper.snapshot, &server->keeper.limits);
}

static void edit_locked(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	if (keeper->edit.schema != server->now.schema) { /* it has to be read again */
		keeper_unlock(keeper);
		keeper_work(server, postpone_edit, keeper_look);
	} else if (keeper->edit.differences.count > LARGE_CHANGE_COUNT) {
		keeper_work(server, merge_large_edit, commit_edit);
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
	struct server *server = CONTAINER_OF(timer, struct server, keeper.lock_timer);
	struct keeper *keeper = &server->keeper;
	struct lock *wanted = &keeper->lock->lock;
	CLEANUP(memory_release) char **busy = memory_new(keeper->key_count * sizeof(char *));
	size_t busy_count = 0;

	handle_unlock(keeper->lock);
	wanted->path_count = 0;
	for (size_t i = 0; i < keeper->key_count; i++) {
		const struct lock *holder = locks_holder(&server->locks, keeper->keys[i]);

		if (holder)
			busy[busy_count++] = mark_busy(keeper->keys[i], holder);
		else
			keeper->keys[wanted->path_count++] = keeper->keys[i];
	}
	memcpy(keeper->keys + wanted->path_count, busy, busy_count * sizeof(char *));
	if (wanted->path_count > 0)
		locks_seize(&server->locks, wanted);
	edit_locked(server);
}

static void look(struct server *server)
{
	struct keeper *keeper = &server->keeper;
	struct store *store = &server->store;
	unsigned errands = keeper->round.errands;
	struct look how = { .forced = errands & ERRAND_RELOAD,
			    .by_status = errands == ERRAND_POLL,
			    .quiet = errands & ERRAND_QUIET,
			    .impatient = errands & (ERRAND_RELOAD | ERRAND_LAST) };

	keeper->seen = store_look(store, &keeper->snapshot, how, &keeper->edit);
	keeper->target =
		file_target(store->folder.disk, folder_file(&store->folder, METABASE_NAME).text);
	if (keeper->seen != LOOK_EDIT) {
		keeper_drop_edit(server);
		return;
	}
	list_edited_keys(keeper);
	/* The kernel does not say who wrote a file; its owner is the best that there is. */
	if (!keeper->editor.user[0] || keeper->editor.uid != store->seen.owner) {
		keeper->editor =
			(struct author){ .uid = store->seen.owner, .program = METABASE_NAME };
		user_name(store->seen.owner, keeper->editor.user);
	}
}

static void looked(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	if (keeper->seen == LOOK_UNFINISHED)
		schedule_quiet_look(server);
	if (keeper->seen != LOOK_EDIT) {
		keeper_save(server);
		return;
	}
	keeper->lock = handle_new(server, NULL, keeper->edit.differences.items[0].path);
	keeper->lock->lock.paths = keeper->keys;
	keeper->lock->lock.path_count = keeper->key_count;
	keeper_lock(server, edit_locked, edit_timed_out, edit_wait_ms);
}

void keeper_look(struct server *server)
{
	keeper_work(server, look, looked);
}
