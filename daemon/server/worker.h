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

enum worker_role {
	WORKER_HISTORY, /* writes the data folder, except for the journal */
	WORKER_BULK,	/* whole files and passwords: exports, imports, restores */
	WORKER_QUERIES, /* long reads, and freeing what is large */
	WORKER_JOURNAL, /* writes and syncs the journal, and nothing else */
	WORKER_ROLES,
};

struct worker {
	pthread_t thread;
	pthread_mutex_t mutex;
	pthread_cond_t wake;
	struct link queued, finished;
	bool stopping, answered, has_suspended_job;
	int report; /* an eventfd: a job has finished */
	uv_poll_t report_poll;
	const char *name;

	bool is_background;
};

/* A background thread does not push the loop or a client off its core when it wakes. */
void worker_start(struct worker *worker, uv_loop_t *loop, const char *name, bool is_background);
void worker_submit(struct worker *worker, struct job *job);

/*
 * For a job that needs the loop half-way: has the loop call the request's `done`, and blocks until
 * the loop calls worker_answer, then or later. In between, the loop may touch what the job owns.
 */
void worker_ask_loop(struct worker *worker, struct job *request);
void worker_answer(struct worker *worker);
/*
 * For an answer that will take long: until it comes, the worker runs the jobs that follow. If one
 * of those asks the loop too, it has to be done before the suspended job is answered.
 */
void worker_suspend_job(struct worker *worker);

/* Finishes what is queued first. */
void worker_stop(struct worker *worker);
