/* Calls that wait for a lock, and what they are told when they do not get it. */
#include "daemon/server/connection.h"
#include "daemon/server/handle.h"

#include <inttypes.h>

/* Of a lock on many keys, the one that is in the asker's way. */
static const char *contested_path(const struct handle *holder, const struct connection *asker)
{
	if (!holder->spelt || !asker || !asker->call.handle)
		return holder->path;

	size_t index = lock_first_overlap(&holder->lock, &asker->call.handle->lock);

	return index < holder->lock.path_count ? holder->spelt[index] : holder->path;
}

void handle_describe(const struct handle *holder, const struct connection *asker,
		     struct buffer *out)
{
	const struct server *server = holder->server;
	const struct author *author =
		holder->connection ? &holder->connection->author : &server->self;
	const char *path = contested_path(holder, asker);
	bool visible =
		!asker || (access_rights(server->config.access, &asker->peer, path) & RIGHT_READ);
	uint64_t age_ms = uv_now(&server->loop) - holder->since_ms;

	buffer_printf(out,
		      "%s is %s for %s by %s (%s, pid %" PRIu32 ", user %s) for %" PRIu64
		      ".%" PRIu64 " s",
		      visible ? path : "a key above",
		      holder->lock.state == LOCK_WAITING ? "awaited" : "open",
		      holder->lock.write ? "write" : "read",
		      !holder->connection	    ? "a hand edit"
		      : holder->connection == asker ? "this same connection"
						    : "another client",
		      author->program[0] ? author->program : "unnamed", author->pid, author->user,
		      age_ms / 1000, age_ms / 100 % 10);
}

static bool refuse_busy(struct call *call, struct handle *handle, bool write)
{
	CLEANUP(buffer_deinit) struct buffer holder = { 0 };
	const struct lock *blocker = locks_blocker(&call->server->locks, &handle->lock, write);

	call->server->stats.busy_refusals++;
	if (blocker)
		handle_describe(handle_of(blocker), call->connection, &holder);
	if (handle->lock.state == LOCK_WAITING || handle->lock.state == LOCK_UPGRADING)
		locks_cancel(&handle->lock);
	if (handle->number) /* it goes on reading */
		call->handle = NULL;
	call->server->locks_changed = true;
	return call_fail(call, STATUS_PATH_BUSY, "%s",
			 blocker ? buffer_string(&holder) : "the key was busy");
}

static bool time_out(struct call *call)
{
	struct handle *handle = call->handle;

	return refuse_busy(call, handle, handle->lock.write || handle->number);
}

static void on_timeout(uv_timer_t *timer)
{
	struct connection *connection = timer->data;

	while (handles_grant(connection->server)) /* it may have come free in this very turn */
		;
	if (connection->call.state == CALL_LOCKING && !uv_is_active((uv_handle_t *)timer))
		call_resume(&connection->call, time_out);
}

static bool await(struct call *call, enum lock_answer answer, uint64_t timeout_ms, call_step *next)
{
	struct connection *connection = call->connection;
	/* Otherwise one user's queue of requests could stand before everyone else's for ever. */
	uint64_t most_ms = call->limits->hold_seconds * 1000;

	if (answer == LOCK_GRANTED)
		return next(call);
	if (answer == LOCK_SELF_BLOCKED || timeout_ms == 0)
		return time_out(call);
	if (!connection->peer.administrator && timeout_ms > most_ms)
		timeout_ms = most_ms;
	call->server->locks_changed = true;
	call->next = next;
	call->state = CALL_LOCKING;
	/* The loop's clock is rounded down, and a time-out must not come early. */
	uv_update_time(&call->server->loop);
	uv_timer_start(&connection->wait, on_timeout, timeout_ms + 1, 0);
	return true;
}

bool call_lock(struct call *call, const char *path, bool write, uint64_t timeout_ms,
	       call_step *next)
{
	call->handle = handle_new(call->server, call->connection, path);
	call->handle->lock.write = write;
	return await(call, locks_acquire(&call->server->locks, &call->handle->lock), timeout_ms,
		     next);
}

bool call_lock_all(struct call *call, const char *const *paths, size_t count, uint64_t timeout_ms,
		   call_step *next)
{
	call->handle = handle_new(call->server, call->connection, paths[0]);
	call->handle->lock.write = true;
	handle_cover(call->handle, paths, count);
	return await(call, locks_acquire(&call->server->locks, &call->handle->lock), timeout_ms,
		     next);
}

bool call_upgrade(struct call *call, uint64_t timeout_ms, call_step *next)
{
	call->handle = call->target.handle;
	return await(call, locks_upgrade(&call->server->locks, &call->handle->lock), timeout_ms,
		     next);
}

bool handles_grant(struct server *server)
{
	const struct lock *lock = server->locks_changed ? locks_grant_next(&server->locks) : NULL;

	server->locks_changed = lock != NULL;
	if (!lock)
		return false;

	struct connection *connection = handle_of(lock)->connection;

	if (connection) {
		uv_timer_stop(&connection->wait);
		call_resume(&connection->call, connection->call.next);
	} else {
		file_sync_lock_granted(server);
	}
	return true;
}
