/* A thread that runs jobs one at a time, in order. libuv's pool would promise neither. */
#pragma once

#include "daemon/base/list.h"

#include <pthread.h>
#include <uv.h>

struct job {
	struct link link;
	void (*run)(struct job *job);  /* on the worker */
	void (*done)(struct job *job); /* then on the loop */
};

struct worker {
	pthread_t thread;
	pthread_mutex_t mutex;
	pthread_cond_t wake;
	struct link queued, finished;
	bool stopping;
	uv_async_t report;
	const char *name;

	/* For the loop alone. */
	size_t jobs;
	uint64_t idle_since_ms;
};

void worker_start(struct worker *worker, uv_loop_t *loop, const char *name);
void worker_submit(struct worker *worker, struct job *job);

/* Whether it has work, or had some so lately that more is likely. */
bool worker_is_in_demand(const struct worker *worker);

/* Finishes what is queued first. */
void worker_stop(struct worker *worker);
