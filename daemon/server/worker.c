/*
 * The queue of a worker thread, and the way back to the loop.
 *
 * That is no uv_async. Before libuv 1.45, a loop that wakes on the sender's core spins there until
 * the sender has returned from uv_async_send, which it thereby keeps from running.
 */
#include "daemon/server/worker.h"

#include <sched.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* With the mutex held, which it lets go of meanwhile. False if there is no job. */
static bool run_next(struct worker *worker)
{
	struct link *link = list_take(&worker->queued);

	if (!link)
		return false;

	struct job *job = CONTAINER_OF(link, struct job, link);

	pthread_mutex_unlock(&worker->mutex);
	job->run(job);
	pthread_mutex_lock(&worker->mutex);
	list_append(&worker->finished, link);
	/* Unlocked, so that the loop does not wake only to wait for the mutex. */
	pthread_mutex_unlock(&worker->mutex);
	eventfd_write(worker->report, 1);
	pthread_mutex_lock(&worker->mutex);
	return true;
}

static void *work(void *context)
{
	struct worker *worker = context;

	pthread_setname_np(pthread_self(), worker->name);
	if (worker->is_background)
		sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){ 0 });
	pthread_mutex_lock(&worker->mutex);
	for (;;) {
		if (run_next(worker))
			continue;
		if (worker->stopping)
			break;
		pthread_cond_wait(&worker->wake, &worker->mutex);
	}
	pthread_mutex_unlock(&worker->mutex);
	return NULL;
}

static void collect(struct worker *worker)
{
	struct link finished;

	list_init(&finished);
	pthread_mutex_lock(&worker->mutex);
	list_splice(&finished, &worker->finished);
	pthread_mutex_unlock(&worker->mutex);
	for (struct link *link; (link = list_take(&finished));) {
		struct job *job = CONTAINER_OF(link, struct job, link);

		job->done(job);
	}
}

static void on_report(uv_poll_t *poll, int status, int events)
{
	struct worker *worker = CONTAINER_OF(poll, struct worker, report_poll);

	(void)status, (void)events;
	eventfd_read(worker->report, &(eventfd_t){ 0 });
	collect(worker);
}

void worker_start(struct worker *worker, uv_loop_t *loop, const char *name, bool is_background)
{
	*worker = (struct worker){ .mutex = PTHREAD_MUTEX_INITIALIZER,
				   .wake = PTHREAD_COND_INITIALIZER,
				   .report = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC),
				   .name = name,
				   .is_background = is_background };
	list_init(&worker->queued);
	list_init(&worker->finished);
	if (worker->report < 0 || uv_poll_init(loop, &worker->report_poll, worker->report) != 0 ||
	    uv_poll_start(&worker->report_poll, UV_READABLE, on_report) != 0 ||
	    pthread_create(&worker->thread, NULL, work, worker) != 0)
		abort();
}

void worker_submit(struct worker *worker, struct job *job)
{
	pthread_mutex_lock(&worker->mutex);
	list_append(&worker->queued, &job->link);
	pthread_mutex_unlock(&worker->mutex);
	pthread_cond_signal(&worker->wake);
}

void worker_stop(struct worker *worker)
{
	pthread_mutex_lock(&worker->mutex);
	worker->stopping = true;
	pthread_mutex_unlock(&worker->mutex);
	pthread_cond_signal(&worker->wake);
	pthread_join(worker->thread, NULL);
	uv_close((uv_handle_t *)&worker->report_poll, NULL);
	close(worker->report);
	collect(worker);
}

void worker_ask_loop(struct worker *worker, struct job *request)
{
	pthread_mutex_lock(&worker->mutex);

	bool is_inside_another = worker->has_suspended_job;

	worker->has_suspended_job = false;
	list_append(&worker->finished, &request->link);
	eventfd_write(worker->report, 1);
	while (!worker->answered)
		if (!(worker->has_suspended_job && run_next(worker)))
			pthread_cond_wait(&worker->wake, &worker->mutex);
	worker->answered = false;
	worker->has_suspended_job = is_inside_another;
	pthread_mutex_unlock(&worker->mutex);
}

void worker_suspend_job(struct worker *worker)
{
	pthread_mutex_lock(&worker->mutex);
	worker->has_suspended_job = true;
	pthread_mutex_unlock(&worker->mutex);
	pthread_cond_signal(&worker->wake);
}

void worker_answer(struct worker *worker)
{
	pthread_mutex_lock(&worker->mutex);
	worker->answered = true;
	pthread_mutex_unlock(&worker->mutex);
	pthread_cond_signal(&worker->wake);
}
