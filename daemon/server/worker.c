#include "daemon/server/worker.h"

#include <sched.h>
#include <stdlib.h>

static const uint64_t lately_ms = 20;

static void *work(void *context)
{
	struct worker *worker = context;

	pthread_setname_np(pthread_self(), worker->name);
	/* A batch thread does not push the loop or a client off its core when it wakes. */
	sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){ 0 });
	pthread_mutex_lock(&worker->mutex);
	for (;;) {
		struct link *link = list_take(&worker->queued);

		if (link) {
			struct job *job = CONTAINER_OF(link, struct job, link);

			pthread_mutex_unlock(&worker->mutex);
			job->run(job);
			pthread_mutex_lock(&worker->mutex);
			list_append(&worker->finished, link);
			uv_async_send(&worker->report);
		} else if (worker->stopping) {
			break;
		} else {
			pthread_cond_wait(&worker->wake, &worker->mutex);
		}
	}
	pthread_mutex_unlock(&worker->mutex);
	return NULL;
}

static void collect(uv_async_t *report)
{
	struct worker *worker = CONTAINER_OF(report, struct worker, report);
	struct link finished;

	list_init(&finished);
	pthread_mutex_lock(&worker->mutex);
	list_splice(&finished, &worker->finished);
	pthread_mutex_unlock(&worker->mutex);
	for (struct link *link; (link = list_take(&finished));) {
		struct job *job = CONTAINER_OF(link, struct job, link);

		worker->jobs--;
		worker->idle_since_ms = uv_now(report->loop);
		job->done(job);
	}
}

void worker_start(struct worker *worker, uv_loop_t *loop, const char *name)
{
	*worker = (struct worker){ .mutex = PTHREAD_MUTEX_INITIALIZER,
				   .wake = PTHREAD_COND_INITIALIZER,
				   .name = name };
	list_init(&worker->queued);
	list_init(&worker->finished);
	if (uv_async_init(loop, &worker->report, collect) != 0 ||
	    pthread_create(&worker->thread, NULL, work, worker) != 0)
		abort();
}

void worker_submit(struct worker *worker, struct job *job)
{
	worker->jobs++;
	pthread_mutex_lock(&worker->mutex);
	list_append(&worker->queued, &job->link);
	pthread_mutex_unlock(&worker->mutex);
	pthread_cond_signal(&worker->wake);
}

bool worker_is_in_demand(const struct worker *worker)
{
	return worker->jobs > 0 || uv_now(worker->report.loop) < worker->idle_since_ms + lately_ms;
}

void worker_stop(struct worker *worker)
{
	pthread_mutex_lock(&worker->mutex);
	worker->stopping = true;
	pthread_mutex_unlock(&worker->mutex);
	pthread_cond_signal(&worker->wake);
	pthread_join(worker->thread, NULL);
	collect(&worker->report);
}
