/*
 * A hand edit waits for its keys like a client, but not for long. After that it takes the keys that
 * are free and goes on without the others, since an editor cannot be told to try again. Only a
 * writer that is itself waiting for a guard gets more time, since the guard's time-out ends that.
 */
#include "daemon/server/file_sync/edit_lock.h"

#include "daemon/base/memory.h"

static const uint64_t keys_wait_ms = 1000, tree_wait_ms = 5000;

void edit_lock_init(struct edit_lock *lock, struct handle_table *table, const struct guards *guards,
		    uv_loop_t *loop, void (*done)(struct edit_lock *lock))
{
	*lock = (struct edit_lock){ .table = table, .guards = guards, .done = done };
	uv_timer_init(loop, &lock->timer);
}

static int compare_paths(const void *a, const void *b)
{
	return strcmp(*(char *const *)a, *(char *const *)b);
}

void edit_lock_list_keys(struct edit_lock *lock, const struct changes *changes)
{
	for (size_t i = 0; i < changes->count; i++) {
		if (i > 0 && changes->items[i].path == changes->items[i - 1].path)
			continue;
		lock->keys = memory_extend(lock->keys, lock->key_count, sizeof(char *));
		lock->keys[lock->key_count++] = path_fold(changes->items[i].path);
	}
	if (lock->key_count > 1)
		qsort(lock->keys, lock->key_count, sizeof(char *), compare_paths);
	lock->first_path = changes->items[0].path;
}

const char *edit_lock_obstacle(const struct edit_lock *lock, const char *path)
{
	size_t locked = lock->handle->lock.path_count;

	if (locked == lock->key_count)
		return NULL;

	CLEANUP(memory_release) char *folded = path_fold(path);
	char **found = bsearch(&folded, lock->keys + locked, lock->key_count - locked,
			       sizeof(char *), compare_paths);

	return found ? *found + strlen(*found) + 1 : NULL;
}

void edit_lock_forget_keys(struct edit_lock *lock)
{
	while (lock->key_count > 0)
		free(lock->keys[--lock->key_count]);
	free(lock->keys);
	lock->keys = NULL;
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
static void take_free_keys(struct edit_lock *lock)
{
	struct lock *wanted = &lock->handle->lock;
	CLEANUP(memory_release) char **busy = memory_new(lock->key_count * sizeof(char *));
	size_t busy_count = 0;

	handle_unlock(lock->handle);
	wanted->path_count = 0;
	for (size_t i = 0; i < lock->key_count; i++) {
		const struct lock *holder = locks_holder(&lock->table->locks, lock->keys[i]);

		if (holder)
			busy[busy_count++] = mark_busy(lock->keys[i], holder);
		else
			lock->keys[wanted->path_count++] = lock->keys[i];
	}
	memcpy(lock->keys + wanted->path_count, busy, busy_count * sizeof(char *));
	if (wanted->path_count > 0)
		locks_seize(&lock->table->locks, wanted);
	lock->done(lock);
}

static bool waits_behind_guard(const struct edit_lock *lock)
{
	LIST_EACH (link, &lock->table->locks.held) {
		const struct lock *holder = CONTAINER_OF(link, struct lock, held);

		if (guards_keep_waiting(lock->guards, handle_of(holder)->session) &&
		    lock_first_overlap(holder, &lock->handle->lock) < holder->path_count)
			return true;
	}
	return false;
}

static void on_keys_timeout(uv_timer_t *timer)
{
	struct edit_lock *lock = CONTAINER_OF(timer, struct edit_lock, timer);

	if (waits_behind_guard(lock))
		uv_timer_start(timer, on_keys_timeout, keys_wait_ms, 0);
	else
		take_free_keys(lock);
}

static void on_tree_timeout(uv_timer_t *timer)
{
	CLEANUP(buffer_deinit) struct buffer holder = { 0 };
	struct edit_lock *lock = CONTAINER_OF(timer, struct edit_lock, timer);
	const struct lock *blocker = locks_blocker(&lock->table->locks, &lock->handle->lock, true);

	if (blocker)
		handle_describe(handle_of(blocker), NULL, &holder);
	error_format(&lock->error, STATUS_PATH_BUSY, "the schema cannot change while %s",
		     buffer_string(&holder));
	edit_lock_release(lock);
	lock->done(lock);
}

static void on_granted(void *waiter, const struct error *error)
{
	struct edit_lock *lock = waiter;

	(void)error; /* nobody can break a handle that has no number */
	uv_timer_stop(&lock->timer);
	lock->done(lock);
}

bool edit_lock_take(struct edit_lock *lock)
{
	bool has_keys = lock->key_count > 0;
	struct handle *handle = handle_new(lock->table, NULL, has_keys ? lock->first_path : "/");

	lock->handle = handle;
	lock->error.status = STATUS_OK;
	handle->resume = on_granted;
	handle->waiter = lock;
	handle->lock.write = true;
	if (has_keys) {
		handle->lock.paths = lock->keys;
		handle->lock.path_count = lock->key_count;
	}
	if (locks_acquire(&lock->table->locks, &handle->lock) == LOCK_GRANTED)
		return true;
	lock->table->changed = true;
	uv_timer_start(&lock->timer, has_keys ? on_keys_timeout : on_tree_timeout,
		       has_keys ? keys_wait_ms : tree_wait_ms, 0);
	return false;
}

void edit_lock_release(struct edit_lock *lock)
{
	handle_close(lock->handle);
	lock->handle = NULL;
}
