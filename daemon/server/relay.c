#include "daemon/server/relay.h"

#include "daemon/base/list.h"

#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

static void *stand_in(void *context)
{
	struct relay *relay = context;
	struct epoll_event event;

	pthread_setname_np(pthread_self(), "stand-in");
	while (!atomic_load(&relay->stopping)) {
		epoll_wait(relay->doorbell, &event, 1, -1);
		pthread_mutex_lock(&relay->baton);
		while (atomic_load(&relay->offload))
			uv_run(relay->loop, UV_RUN_ONCE);
		pthread_mutex_unlock(&relay->baton);
	}
	return NULL;
}

static int set_doorbell(struct relay *relay, int operation, bool on)
{
	struct epoll_event event = { .events = on ? EPOLLIN | EPOLLONESHOT : 0 };

	return epoll_ctl(relay->doorbell, operation, uv_backend_fd(relay->loop), &event);
}

static void on_alarm(uv_poll_t *poll, int status, int events)
{
	struct relay *relay = CONTAINER_OF(poll, struct relay, alarm_poll);
	uint64_t expirations;

	(void)status;
	(void)events;
	if (read(relay->alarm, &expirations, sizeof(expirations)) > 0)
		relay->alarm_ms = 0;
}

/* The next timer is seldom nearer than it was, so this seldom makes a system call. */
static void set_alarm(struct relay *relay, uint64_t due_ms)
{
	struct itimerspec when = { .it_value = { .tv_sec = (time_t)(due_ms / 1000),
						 .tv_nsec = (long)(due_ms % 1000) * 1000000 } };

	if (relay->alarm_ms != 0 && relay->alarm_ms <= due_ms)
		return;
	relay->alarm_ms = due_ms;
	timerfd_settime(relay->alarm, TFD_TIMER_ABSTIME, &when, NULL);
}

void relay_leave(struct relay *relay, bool work_remains)
{
	int timeout_ms = work_remains ? 0 : uv_backend_timeout(relay->loop);

	if (timeout_ms == 0)
		uv_async_send(&relay->nudge);
	else if (timeout_ms > 0)
		set_alarm(relay, uv_now(relay->loop) + (uint64_t)timeout_ms);
	atomic_store(&relay->offload, true);
	pthread_mutex_unlock(&relay->baton);
	set_doorbell(relay, EPOLL_CTL_MOD, true);
}

void relay_return(struct relay *relay)
{
	set_doorbell(relay, EPOLL_CTL_MOD, false);
	atomic_store(&relay->offload, false);
	if (pthread_mutex_trylock(&relay->baton) == 0)
		return;
	uv_async_send(&relay->nudge);
	pthread_mutex_lock(&relay->baton);
}

void relay_start(struct relay *relay, uv_loop_t *loop)
{
	*relay = (struct relay){ .loop = loop,
				 .baton = PTHREAD_MUTEX_INITIALIZER,
				 .doorbell = epoll_create1(EPOLL_CLOEXEC),
				 .alarm = timerfd_create(CLOCK_MONOTONIC,
							 TFD_NONBLOCK | TFD_CLOEXEC) };
	pthread_mutex_lock(&relay->baton);
	if (set_doorbell(relay, EPOLL_CTL_ADD, false) != 0 ||
	    uv_async_init(loop, &relay->nudge, NULL) != 0 ||
	    uv_poll_init(loop, &relay->alarm_poll, relay->alarm) != 0 ||
	    uv_poll_start(&relay->alarm_poll, UV_READABLE, on_alarm) != 0 ||
	    pthread_create(&relay->stand_in, NULL, stand_in, relay) != 0)
		abort();
}

void relay_stop(struct relay *relay)
{
	atomic_store(&relay->stopping, true);
	uv_async_send(&relay->nudge);
	pthread_mutex_unlock(&relay->baton);
	set_doorbell(relay, EPOLL_CTL_MOD, true);
	pthread_join(relay->stand_in, NULL);
	uv_close((uv_handle_t *)&relay->alarm_poll, NULL);
	close(relay->alarm);
	close(relay->doorbell);
}
