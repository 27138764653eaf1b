/* Decides how long a batch waits for more commits. The loop sleeps meanwhile. */
#include "daemon/server/commit/gather.h"

#include "daemon/base/list.h"

#include <sys/timerfd.h>
#include <unistd.h>

static const uint64_t most_wait_ns = 300000;

/* A long pipeline takes several turns to read, and should still share one sync. */
static const unsigned most_deferred_turns = 3;

static void on_due(uv_poll_t *poll, int status, int events)
{
	struct gather *gather = CONTAINER_OF(poll, struct gather, poll);
	uint64_t expirations;

	(void)status, (void)events;
	if (read(gather->timer, &expirations, sizeof(expirations)) > 0)
		gather->armed = false;
}

void gather_init(struct gather *gather, uv_loop_t *loop)
{
	*gather = (struct gather){ .timer = timerfd_create(CLOCK_MONOTONIC,
							   TFD_NONBLOCK | TFD_CLOEXEC) };
	if (gather->timer < 0)
		return;
	uv_poll_init(loop, &gather->poll, gather->timer);
	uv_poll_start(&gather->poll, UV_READABLE, on_due);
}

void gather_deinit(struct gather *gather)
{
	if (gather->timer < 0)
		return;
	uv_close((uv_handle_t *)&gather->poll, NULL);
	close(gather->timer);
}

bool gather_begin_batch(struct gather *gather, size_t waiting, bool requests_remain)
{
	if (requests_remain && gather->deferred_turns++ < most_deferred_turns)
		return false;

	uint64_t now_ns = uv_hrtime();

	if (waiting >= gather->expected || now_ns >= gather->deadline_ns || gather->timer < 0) {
		gather->began_ns = now_ns;
		gather->deferred_turns = 0;
		return true;
	}
	if (!gather->armed)
		timerfd_settime(gather->timer, 0,
				&(struct itimerspec){
					.it_value.tv_nsec = (long)(gather->deadline_ns - now_ns) },
				NULL);
	gather->armed = true;
	return false;
}

/* Waiting longer than two syncs take could not pay. */
void gather_end_batch(struct gather *gather, size_t writers)
{
	uint64_t now_ns = uv_hrtime(), worth_ns = 2 * (now_ns - gather->began_ns);

	gather->expected = writers;
	gather->deadline_ns = now_ns + (worth_ns < most_wait_ns ? worth_ns : most_wait_ns);
	gather->armed = false;
}
