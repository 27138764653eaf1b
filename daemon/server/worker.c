#include "daemon/server/worker.h"

#include <sched.h>
#include <stdlib.h>

static const uint64_t linger_ns = 100000;

static void linger(struct worker *worker)
{
	uint64_t until = uv_hrtime() + linger_ns;

	while (!atomic_load_explicit(&worker->has_queued, memory_order_relaxed) &&
	       uv_hrtime() < until)
		sched_yield();
}

/* NULL when it is time to stop. */
static struct job *next_job(struct worker *worker)
{
	pthread_mutex_lock(&worker->mutex);
	while (list_empty(&worker->queued) && !worker->stopping)
		pthread_cond_wait(&worker->wake, &worker->mutex);

	struct link *link = list_take(&worker->queued);

	atomic_store_explicit(&worker->has_queued, !list_empty(&worker->queued),
			      memory_order_relaxed);
	pthread_mutex_unlock(&worker->mutex);
	return link ? CONTAINER_OF(link, struct job, link) : NULL;
}

static void *work(void *context)
{
	struct worker *worker = context;

	pthread_setname_np(pthread_self(), worker->name);
	if (!worker->urgent)
		sched_setscheduler(0, SCHED_BATCH, &(struct sched_param){ 0 });
	for (struct job *job; (job = next_job(worker));) {
		job->run(job);
		pthread_mutex_lock(&worker->mutex);
		list_append(&worker->finished, &job->link);
		pthread_mutex_unlock(&worker->mutex);
		uv_async_send(&worker->report);
		if (worker->urgent)
			linger(worker);
	}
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

		job->done(job);
	}
}

void worker_start(struct worker *worker, uv_loop_t *loop, const char *name, bool urgent)
{
	*worker = (struct worker){ .mutex = PTHREAD_MUTEX_INITIALIZER,
				   .wake = PTHREAD_COND_INITIALIZER,
				   .urgent = urgent,
				   .name = name };
	list_init(&worker->queued);
	list_init(&worker->finished);
	if (uv_async_init(loop, &worker->report, collect) != 0 ||
	    pthread_create(&worker->thread, NULL, work, worker) != 0)
		abort();
}

void worker_submit(struct worker *worker, struct job *job)
{
	pthread_mutex_lock(&worker->mutex);
	list_append(&worker->queued, &job->link);
	pthread_mutex_unlock(&worker->mutex);
	atomic_store_explicit(&worker->has_queued, true, memory_order_relaxed);
	pthread_cond_signal(&worker->wake);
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
