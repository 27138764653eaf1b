/* Calls that wait for a lock, and what they are told when they do not get it. */

#include "daemon/server/call_lock.h"

#include "daemon/server/server.h"

#include <inttypes.h>

static bool refuse_busy(struct call *call, struct handle *handle, bool write)
{
	CLEANUP(buffer_deinit) struct buffer holder = { 0 };
	const struct lock *blocker = locks_blocker(&call->handles->locks, &handle->lock, write);

	call->server->state.stats.busy_refusals++;
	if (blocker)
		handle_describe(handle_of(blocker), call->session, &holder);
	if (handle->lock.state == LOCK_WAITING || handle->lock.state == LOCK_UPGRADING)
		locks_cancel(&handle->lock);
	if (handle->number) /* it goes on reading */
		call->handle = NULL;
	call->handles->changed = true;
	return call_fail(call, STATUS_PATH_BUSY, "%s",
			 blocker ? buffer_string(&holder) : "the key was busy");
}

static bool time_out(struct call *call)
{
	struct handle *handle = call->handle;

	return refuse_busy(call, handle, handle->lock.write || handle->number);
}

static void count_wait(const struct call *call)
{
	histogram_add(&call->server->state.stats.lock_waits,
		      uv_hrtime() - call->lock_wait_start_ns);
}

static void on_timeout(uv_timer_t *timer)
{
	struct call *call = CONTAINER_OF(timer, struct call, timer);

	while (handles_grant(call->handles)) /* it may have come free in this very turn */
		;
	if (call->state == CALL_LOCKING && !uv_is_active((uv_handle_t *)timer)) {
		count_wait(call);
		call_resume(call, time_out);
	}
}

static void end_wait(void *waiter, const struct error *error)
{
	struct call *call = waiter;

	uv_timer_stop(&call->timer);
	count_wait(call);
	if (error)
		call->error = *error;
	call_resume(call, error ? call_failed : call->next);
}

static bool await(struct call *call, enum lock_answer answer, uint64_t timeout_ms, call_step *next)
{
	/* Otherwise one user's queue of requests could stand before everyone else's for ever. */
	uint64_t most_ms = call->limits->hold_seconds * 1000;

	call->snapshot = &call->server->state.now; /* and not what a parent handle sees */
	if (answer == LOCK_GRANTED)
		return next(call);
	if (answer == LOCK_SELF_BLOCKED || timeout_ms == 0)
		return time_out(call);
	if (!call->session->peer.administrator && timeout_ms > most_ms)
		timeout_ms = most_ms;
	call->handles->changed = true;
	call->handle->resume = end_wait;
	call->handle->waiter = call;
	call->next = next;
	call->state = CALL_LOCKING;
	call->lock_wait_start_ns = uv_hrtime();
	/* The loop's clock is rounded down, and a time-out must not come early. */
	uv_update_time(call->timer.loop);
	uv_timer_start(&call->timer, on_timeout, timeout_ms + 1, 0);
	return true;
}

bool call_lock(struct call *call, const char *path, bool write, uint64_t timeout_ms,
	       call_step *next)
{
	call->handle = handle_new(call->handles, call->session, path);
	call->handle->lock.write = write;
	return await(call, locks_acquire(&call->handles->locks, &call->handle->lock), timeout_ms,
		     next);
}

bool call_lock_shared(struct call *call, call_step *next)
{
	call->handle = handle_new(call->handles, call->session, call->target.path.data);
	call->handle->lock.write = call->handle->lock.shared = true;
	return await(call, locks_acquire(&call->handles->locks, &call->handle->lock),
		     call->session->timeout_ms, next);
}

bool call_lock_all(struct call *call, const char *const *paths, size_t count, uint64_t timeout_ms,
		   call_step *next)
{
	call->handle = handle_new(call->handles, call->session, paths[0]);
	call->handle->lock.write = true;
	handle_cover(call->handle, paths, count);
	return await(call, locks_acquire(&call->handles->locks, &call->handle->lock), timeout_ms,
		     next);
}

bool call_upgrade(struct call *call, uint64_t timeout_ms, call_step *next)
{
	call->handle = call->target.handle;
	return await(call, locks_upgrade(&call->handles->locks, &call->handle->lock), timeout_ms,
		     next);
}
