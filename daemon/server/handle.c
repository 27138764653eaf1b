/*
 * Handles. A write handle is a lock plus a private root, its working copy; closing it commits the
 * difference from memory, and aborting it drops that root. A read handle is a lock alone. A
 * snapshot is a root alone. Other hosts wait for no lock, so a handle whose keys they change is
 * stale: it keeps the memory that it had, for its reads and for that difference.
 *
 * A handle belongs to its session's list from when it gets a number. One that its session's call is
 * using, to close or upgrade it, is only taken off that list, and the call frees it.
 */

#include "daemon/server/handle.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/state.h"

#include <inttypes.h>

static const uint64_t large_working_copy = 64 * KIB;

void handle_table_init(struct handle_table *table, struct state *state, uint64_t first_number)
{
	*table = (struct handle_table){ .state = state, .next_number = first_number };
	locks_init(&table->locks);
	list_init(&table->sessions);
}

struct handle *handle_new(struct handle_table *table, struct session *session, const char *path)
{
	size_t path_size = strlen(path) + 1;
	struct handle *handle = memory_new(sizeof(*handle) + path_size + path_fold_room(path));

	*handle = (struct handle){
		.lock = { .owner = session ? (void *)session : table,
			  .paths = &handle->folded,
			  .path_count = 1 },
		.table = table,
		.session = session,
		.path = handle->text,
		.folded = handle->text + path_size,
		.since_ms = uv_now(table->state->loop),
	};
	memcpy(handle->path, path, path_size);
	path_fold_into(handle->folded, path);
	return handle;
}

void handle_respell(struct handle *handle, struct span path)
{
	if (handle->path != handle->text)
		free(handle->path);
	handle->path = memory_string(path);
}

struct spellings {
	char *folded;
	const char *spelt;
};

static int compare_folded(const void *a, const void *b)
{
	return strcmp(((const struct spellings *)a)->folded, ((const struct spellings *)b)->folded);
}

void handle_cover(struct handle *handle, const char *const *paths, size_t count)
{
	CLEANUP(memory_release) struct spellings *sorted = memory_new(count * sizeof(*sorted));

	for (size_t i = 0; i < count; i++)
		sorted[i] = (struct spellings){ path_fold(paths[i]), paths[i] };
	qsort(sorted, count, sizeof(*sorted), compare_folded);
	handle->lock.paths = memory_new(count * sizeof(char *));
	handle->lock.path_count = count;
	handle->spelt = memory_new(count * sizeof(char *));
	for (size_t i = 0; i < count; i++) {
		handle->lock.paths[i] = sorted[i].folded;
		handle->spelt[i] = sorted[i].spelt;
	}
}

static void uncover(struct handle *handle)
{
	for (size_t i = 0; i < handle->lock.path_count; i++)
		free(handle->lock.paths[i]);
	free(handle->lock.paths);
	free(handle->spelt);
}

static struct handle *linked_handle(const struct link *link)
{
	return CONTAINER_OF(link, struct handle, link);
}

static uint64_t first_expiry(const struct session *session)
{
	uint64_t first = UINT64_MAX;

	LIST_EACH (link, &session->handles)
		if (linked_handle(link)->expires_ms < first)
			first = linked_handle(link)->expires_ms;
	return first;
}

static void expire_handles(uv_timer_t *timer)
{
	struct session *session = CONTAINER_OF(timer, struct session, hold);
	uint64_t now = uv_now(timer->loop);

	LIST_EACH_SAFE (link, &session->handles)
		if (linked_handle(link)->expires_ms <= now)
			handle_break(linked_handle(link), "it was held past limits.hold_seconds");
	if (!list_empty(&session->handles))
		uv_timer_start(timer, expire_handles, first_expiry(session) - now, 0);
}

/* A handle that jumped the queue expires with the session's first, or a waiter could starve. */
static void limit_hold(struct handle *handle)
{
	struct session *session = handle->session;
	uint64_t first = first_expiry(session), now = handle->since_ms;

	handle->expires_ms = now + handle->table->state->config.limits.hold_seconds * 1000;
	if (handle->lock.jumped_queue && first < handle->expires_ms)
		handle->expires_ms = first;
	first = first < handle->expires_ms ? first : handle->expires_ms;
	uv_timer_start(&session->hold, expire_handles, first > now ? first - now : 0, 0);
}

void handle_register(struct handle *handle)
{
	struct session *session = handle->session;
	struct state *state = handle->table->state;

	handle->number = session->last_handle = handle->table->next_number++;
	handle->depth = path_depth(handle->path);
	handle->opened_number = state->now.number;
	handle->garbage_at_open = state->garbage_bytes;
	handle->since_ms = uv_now(state->loop);
	if (!session->peer.administrator)
		limit_hold(handle);
	list_append(&session->handles, &handle->link);
	session->handle_count++;
	session->account->handles++;
	state->stats.handles++;
}

void handle_detach(struct handle *handle)
{
	if (!list_linked(&handle->link))
		return;
	list_remove(&handle->link);
	handle->session->handle_count--;
	handle->session->account->handles--;
	handle->table->state->stats.handles--;
}

void handle_unlock(struct handle *handle)
{
	if (handle->lock.state == LOCK_IDLE)
		return;
	locks_release(&handle->lock);
	handle->table->changed = true;
}

void handle_downgrade(struct handle *handle)
{
	handle_drop_working_copy(handle);
	handle_catch_up(handle);
	locks_downgrade(&handle->lock);
	handle->table->changed = true;
}

uint64_t handle_age_ms(const struct handle *handle)
{
	return uv_now(handle->table->state->loop) - handle->since_ms;
}

void handle_drop_working_copy(struct handle *handle)
{
	if (handle->root && (handle->is_snapshot || handle->bytes > large_working_copy))
		state_discard_tree(handle->table->state, handle->root);
	else
		key_unref(handle->root);
	if (handle->bytes > 0)
		session_refund(handle->session, handle->bytes);
	handle->table->state->garbage_bytes += handle->bytes;
	changes_deinit(&handle->notes);
	changes_deinit(&handle->copies);
	written_shares_deinit(&handle->written);
	free(handle->failure);
	handle->root = NULL;
	handle->failure = NULL;
	handle->bytes = 0;
}

void handle_catch_up(struct handle *handle)
{
	struct state *state = handle->table->state;

	if (!handle->seen.tree)
		return;
	if (handle->is_snapshot ||
	    state->garbage_bytes - handle->garbage_when_seen > large_working_copy) {
		state_discard_tree(state, handle->seen.tree);
		handle->seen.tree = NULL;
	}
	snapshot_deinit(&handle->seen);
}

static bool is_changed(const struct snapshot *before, const struct snapshot *after,
		       const char *path)
{
	struct lineage old, new;

	lineage_find(&old, before->tree, path);
	lineage_find(&new, after->tree, path);
	return new.count < old.count || view_differs(before, after, path) ||
	       trials_at(before->stored, path) != trials_at(after->stored, path);
}

bool handle_has_other_trials(const struct handle *handle)
{
	for (size_t i = 0; i < handle->lock.path_count; i++)
		if (trials_at(handle->seen.stored, handle->lock.paths[i]) !=
		    trials_at(handle->table->state->now.stored, handle->lock.paths[i]))
			return true;
	return false;
}

static bool is_undercut(const struct lock *lock, const char *folded, const struct snapshot *before,
			const struct snapshot *after)
{
	for (size_t i = 0; i < lock->path_count; i++)
		if (path_folded_overlap(folded, lock->paths[i]) &&
		    is_changed(before, after, lock->paths[i]))
			return true;
	return false;
}

bool handle_is_undercut(const struct handle *handle, const char *path,
			const struct snapshot *before, const struct snapshot *after)
{
	CLEANUP(memory_release) char *folded = path_fold(path);

	return handle && is_undercut(&handle->lock, folded, before, after);
}

void handles_mark_stale(struct handle_table *table, const char *path, const struct snapshot *before,
			const struct snapshot *after)
{
	CLEANUP(memory_release) char *folded = path_fold(path);

	LIST_EACH (link, &table->locks.held) {
		const struct lock *lock = CONTAINER_OF(link, struct lock, held);
		struct handle *handle = handle_of(lock);

		if (handle->seen.tree || !is_undercut(lock, folded, before, after))
			continue;
		handle->seen = snapshot_copy(&table->state->now);
		handle->garbage_when_seen = table->state->garbage_bytes;
	}
}

void handle_close(struct handle *handle)
{
	handle_detach(handle);
	handle_unlock(handle);
	handle_drop_working_copy(handle);
	handle_catch_up(handle);
	if (handle->spelt)
		uncover(handle);
	if (handle->path != handle->text)
		free(handle->path);
	free(handle);
}

/* A handle that is committing for CHANGEPERMISSIONS is left for its call to close. */
static void take_away(struct handle *handle)
{
	if (*handle->session->in_call == handle)
		handle_detach(handle);
	else
		handle_close(handle);
}

void handles_close_all(struct session *session)
{
	LIST_EACH_SAFE (link, &session->handles)
		take_away(linked_handle(link));
}

void handle_break(struct handle *handle, const char *reason)
{
	CLEANUP(buffer_deinit) struct buffer holder = { 0 };
	struct error error;
	bool upgrading = handle->lock.state == LOCK_UPGRADING;

	handle_describe(handle, NULL, &holder);
	log_event(EVENT_HANDLE_BROKEN, "closed a handle because %s: %s", reason,
		  buffer_string(&holder));
	take_away(handle);
	if (upgrading) { /* its call has it, so it is still there */
		error_format(&error, STATUS_INVALID_HANDLE, "the handle was closed because %s",
			     reason);
		handle->resume(handle->waiter, &error);
	}
}

void handles_review_rights(struct session *session)
{
	LIST_EACH_SAFE (link, &session->handles) {
		struct handle *handle = linked_handle(link);
		unsigned needed = handle->lock.write ? RIGHT_WRITE : RIGHT_READ;

		if (!(access_rights(handle->table->state->config.access, &session->peer,
				    handle->path) &
		      needed))
			handle_break(handle, "the access rules no longer allow it");
	}
}

bool handles_have_room(const struct session *session, struct error *error)
{
	const struct limits *limits = &session->state->config.limits;

	if (session->handle_count >= limits->handles_per_client)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "this connection has %" PRIu64
				 " handles already (limits.handles_per_client)",
				 limits->handles_per_client);
	if (!session->peer.administrator && session->account->handles >= limits->handles_per_user)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "this user has %" PRIu64
				 " handles already (limits.handles_per_user)",
				 limits->handles_per_user);
	return true;
}

/* Snapshots keep alive whatever has been replaced since the oldest of them. */
bool snapshots_have_room(const struct handle_table *table, const struct session *session,
			 struct error *error)
{
	const struct state *state = table->state;

	if (session->peer.administrator)
		return true;
	LIST_EACH (each, &table->sessions) {
		const struct session *other = CONTAINER_OF(each, struct session, link);

		if (other->account != session->account)
			continue;
		LIST_EACH (link, &other->handles)
			if (linked_handle(link)->is_snapshot &&
			    state->garbage_bytes - linked_handle(link)->garbage_at_open >
				    state->config.limits.bytes_per_user)
				return error_set(error, STATUS_LIMIT_EXCEEDED,
						 "this user's older snapshots must be closed first "
						 "(limits.bytes_per_user)");
	}
	return true;
}

struct handle *handle_find(const struct session *session, uint64_t number)
{
	const struct link *list = &session->handles;

	for (const struct link *link = list->previous; link != list; link = link->previous)
		if (linked_handle(link)->number == number)
			return linked_handle(link);
	return NULL;
}

/* Nothing that a reader's lock covers can change, except in its own client's working copy or in a
 * share.
 */
const struct key *handle_view(const struct handle *handle)
{
	if (handle->root)
		return handle->root;
	LIST_EACH (link, &handle->session->handles)
		if (handle_can_write(linked_handle(link)) &&
		    path_folded_overlap(linked_handle(link)->folded, handle->folded))
			return linked_handle(link)->root;
	return handle->seen.tree ? handle->seen.tree : handle->table->state->now.tree;
}

/* Of a lock on many keys, the one that is in the asker's way. */
static const char *contested_path(const struct handle *holder, const struct session *asker)
{
	if (!holder->spelt || !asker || !(*asker->in_call))
		return holder->path;

	size_t index = lock_first_overlap(&holder->lock, &(*asker->in_call)->lock);

	return index < holder->lock.path_count ? holder->spelt[index] : holder->path;
}

void handle_describe(const struct handle *holder, const struct session *asker, struct buffer *out)
{
	const struct state *state = holder->table->state;
	const struct author *author = holder->session ? &holder->session->author : &state->self;
	const char *path = contested_path(holder, asker);
	bool visible =
		!asker || (access_rights(state->config.access, &asker->peer, path) & RIGHT_READ);
	uint64_t age_ms = handle_age_ms(holder);

	buffer_printf(out,
		      "%s is %s for %s by %s (%s, pid %" PRIu32 ", user %s) for %" PRIu64
		      ".%" PRIu64 " s",
		      visible ? path : "a key above",
		      holder->lock.state == LOCK_WAITING ? "awaited" : "open",
		      holder->lock.write ? "write" : "read",
		      holder->lock.owner == holder->table ? "a hand edit"
		      : !holder->session		  ? "the undo of a trial"
		      : holder->session == asker	  ? "this same connection"
							  : "another client",
		      author->program[0] ? author->program : "unnamed", author->pid, author->user,
		      age_ms / 1000, age_ms / 100 % 10);
}

bool handles_grant(struct handle_table *table)
{
	const struct lock *lock = table->changed ? locks_grant_next(&table->locks) : NULL;

	table->changed = lock != NULL;
	if (lock)
		handle_of(lock)->resume(handle_of(lock)->waiter, NULL);
	return lock != NULL;
}
