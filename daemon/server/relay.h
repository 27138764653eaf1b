/*
 * Lets the main thread wait for the disk without the loop waiting for it.
 *
 * Handing each sync to another thread and its result back costs two wake-ups, which is as much as
 * a fast sync. So the main thread syncs itself, and puts the loop down first. A stand-in thread
 * sleeps on the loop's descriptor meanwhile, and picks the loop up only if something happens.
 * Whoever holds `baton` is the loop's thread, so the loop's data needs no other lock.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <uv.h>

struct relay {
	uv_loop_t *loop;
	pthread_t stand_in;
	pthread_mutex_t baton;
	atomic_bool offload, stopping;
	int doorbell; /* an epoll set that holds the loop's own */
	uv_async_t nudge;

	/* Makes the loop's descriptor readable when its next timer is due. */
	int alarm;
	uv_poll_t alarm_poll;
	uint64_t alarm_ms; /* 0 when it is not set */
};

/* All four are for the main thread, outside uv_run. */
void relay_start(struct relay *relay, uv_loop_t *loop);
void relay_stop(struct relay *relay);

/* Between these it may block, and may touch nothing of the loop's. */
void relay_leave(struct relay *relay, bool work_remains);
void relay_return(struct relay *relay);
