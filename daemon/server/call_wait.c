/* Calls that wait on the loop, and how each wait ends. */
#include "daemon/server/call_wait.h"

#include "daemon/server/server.h"

#include <inttypes.h>

static bool refuse_busy(struct call *call, struct handle *handle, bool write)
{
	CLEANUP(buffer_deinit) struct buffer holder = { 0 };
	const struct lock *blocker =
		locks_blocker(&call->services->handles->locks, &handle->lock, write);

	call->server->state.stats.busy_refusals++;
	if (blocker)
		handle_describe(handle_of(blocker), call->session, &holder);
	if (handle->lock.state == LOCK_WAITING || handle->lock.state == LOCK_UPGRADING)
		locks_cancel(&handle->lock);
	if (handle->number) /* an upgrade has failed, and the handle stays open for reading */
		call->handle = NULL;
	call->services->handles->changed = true;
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
	histogram_add(&call->server->state.stats.lock_waits, uv_hrtime() - call->wait.began_ns);
}

static void on_timeout(uv_timer_t *timer)
{
	struct call *call = CONTAINER_OF(timer, struct call, wait.timer);

	while (handles_grant(
		call->services->handles)) /* the lock may have come free in this very turn */
		;
	if (call->state == CALL_LOCKING && !uv_is_active((uv_handle_t *)timer)) {
		count_wait(call);
		call_resume(call, time_out);
	}
}

static void end_wait(void *waiter, const struct error *error)
{
	struct call *call = waiter;

	uv_timer_stop(&call->wait.timer);
	count_wait(call);
	if (error)
		call->error = *error;
	call_resume(call, error ? call_failed : call->next);
}

static bool await(struct call *call, enum lock_answer answer, uint64_t timeout_ms, call_step *next)
{
	/* Otherwise one user's queue of requests could stand before everyone else's for ever. */
	uint64_t most_ms = call->limits->hold_seconds * 1000;

	call->snapshot =
		&call->server->state
			 .now; /* a new lock sees memory, even if its parent handle is stale */
	if (answer == LOCK_GRANTED)
		return next(call);
	if (answer == LOCK_SELF_BLOCKED || timeout_ms == 0)
		return time_out(call);
	if (!call->session->peer.administrator && timeout_ms > most_ms)
		timeout_ms = most_ms;
	call->services->handles->changed = true;
	call->handle->resume = end_wait;
	call->handle->waiter = call;
	call->next = next;
	call->state = CALL_LOCKING;
	call->wait.began_ns = uv_hrtime();
	/* The loop's clock is rounded down, and a time-out must not come early. */
	uv_update_time(call->wait.timer.loop);
	uv_timer_start(&call->wait.timer, on_timeout, timeout_ms + 1, 0);
	return true;
}

bool call_lock(struct call *call, const char *path, bool write, uint64_t timeout_ms,
	       call_step *next)
{
	call->handle = handle_new(call->services->handles, call->session, path);
	call->handle->lock.write = write;
	return await(call, locks_acquire(&call->services->handles->locks, &call->handle->lock),
		     timeout_ms, next);
}

bool call_lock_shared(struct call *call, call_step *next)
{
	call->handle = handle_new(call->services->handles, call->session, call->target.path.data);
	call->handle->lock.write = call->handle->lock.shared = true;
	return await(call, locks_acquire(&call->services->handles->locks, &call->handle->lock),
		     call->session->timeout_ms, next);
}

bool call_lock_all(struct call *call, const char *const *paths, size_t count, uint64_t timeout_ms,
		   call_step *next)
{
	call->handle = handle_new(call->services->handles, call->session, paths[0]);
	call->handle->lock.write = true;
	handle_cover(call->handle, paths, count);
	return await(call, locks_acquire(&call->services->handles->locks, &call->handle->lock),
		     timeout_ms, next);
}

bool call_upgrade(struct call *call, uint64_t timeout_ms, call_step *next)
{
	call->handle = call->target.handle;
	return await(call, locks_upgrade(&call->services->handles->locks, &call->handle->lock),
		     timeout_ms, next);
}

bool call_queue(struct call *call, call_step *next)
{
	call->next = next;
	call->state = CALL_QUEUED;
	return true;
}

void call_note_write_answered(struct call *call)
{
	if (call->state == CALL_QUEUED && list_empty(&call->session->pending_writes))
		call_resume(call, call->next);
	call->write_answered(call); /* last, since it may free the call */
}

static void resume_watcher(struct watcher *watcher)
{
	struct call *call = CONTAINER_OF(watcher, struct call, wait.watcher);

	uv_timer_stop(&call->wait.timer);
	call_resume(call, call->next);
}

static void on_deadline(uv_timer_t *timer)
{
	struct call *call = CONTAINER_OF(timer, struct call, wait.timer);

	feed_wake(call->services->feed, &call->wait.watcher, call->server->state.now.number);
}

bool call_watch(struct call *call, uint64_t timeout_ms, call_step *next)
{
	call->wait.watcher.resume = resume_watcher;
	feed_wait(call->services->feed, &call->wait.watcher, call->target.path.data);
	call->next = next;
	call->state = CALL_WATCHING;
	uv_timer_start(&call->wait.timer, on_deadline, timeout_ms, 0);
	return true;
}

static bool stop_waiting(struct call *call);

static void resume_waiter(void *waiter)
{
	struct call *call = waiter;

	stop_waiting(call);
	call_resume(call, call->next);
}

static void on_no_wake(uv_timer_t *timer)
{
	resume_waiter(CONTAINER_OF(timer, struct call, wait.timer));
}

bool call_await_wake(struct call *call, uint64_t timeout_ms, call_step *next)
{
	call->session->wake = resume_waiter;
	call->session->waiter = call;
	call->next = next;
	call->state = CALL_AWAITING;
	uv_timer_start(&call->wait.timer, on_no_wake, timeout_ms, 0);
	return true;
}

static bool stop_waiting(struct call *call)
{
	if (call->state != CALL_LOCKING && call->state != CALL_WATCHING &&
	    call->state != CALL_QUEUED && call->state != CALL_AWAITING)
		return false;
	uv_timer_stop(&call->wait.timer);
	if (call->state == CALL_WATCHING)
		feed_forget(call->services->feed, &call->wait.watcher);
	call->session->wake = NULL;
	return true;
}

void call_abandon(struct call *call)
{
	call->abandoned = true;
	if (stop_waiting(call))
		call_finish(call);
	else if (call->state == CALL_OFFLOADED && call->handle)
		handle_unlock(call->handle);
}

void call_interrupt(struct call *call)
{
	if (stop_waiting(call))
		call_resume(call, call_refuse_stopping);
}
