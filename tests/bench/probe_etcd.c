/* etcd by itself, through the agent's own client: a put, or a put until another member's watcher
 * has it. */
#include "client/mbshare/etcd/etcd.h"
#include "tests/bench/measure.h"

#include <err.h>
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

enum {
	VALUE_BYTES = 100,
	SAMPLES = 200,
	PAUSE_US = 2000,
	PATIENCE_MS = 30000,
};

static struct etcd *writer, *watcher;
static sem_t told;
static _Atomic uint64_t sent_ns;

static void put(void)
{
	static const char value[VALUE_BYTES];
	struct etcd_operation operation = { .verb = ETCD_PUT,
					    .key = span_of("/plain/key"),
					    .value = { value, sizeof(value) } };
	struct etcd_answer answer = { 0 };

	if (etcd_transact(writer,
			  &(struct etcd_transaction){ .success = &operation, .success_count = 1 },
			  PATIENCE_MS, &answer) != ETCD_ANSWERED)
		errx(1, "%s", etcd_error(writer));
	etcd_answer_deinit(&answer);
}

static void note_events(void *unused, const struct etcd_events *events)
{
	(void)unused;
	if (events->put_count > 0)
		measure_note(sent_ns);
	sem_post(&told);
}

static void *watch(void *unused)
{
	etcd_watch(watcher, span_of("/plain/"), span_of("/plain0"), note_events, unused);
	errx(1, "%s", etcd_error(watcher));
}

int main(int count, char **arguments)
{
	if (count != 3 && count != 4)
		errx(2, "usage: CA URL [WATCHED_URL]");

	const char *const *urls = (const char *const *)arguments + 2;
	struct etcd_settings first = { urls, 1, .ca_file = arguments[1] };
	struct etcd_settings second = { urls + 1, 1, .ca_file = arguments[1] };
	pthread_t thread;

	etcd_global_init();
	writer = etcd_new(&first);
	put();
	if (count == 3) {
		measure_repeat(put, 1);
		return 0;
	}
	watcher = etcd_new(&second);
	sem_init(&told, 0, 0);
	usleep(10 * PAUSE_US); /* so that the other member has had that put */
	pthread_create(&thread, NULL, watch, NULL);
	sem_wait(&told);
	for (unsigned i = 0; i < SAMPLES; i++) {
		usleep(PAUSE_US);
		sent_ns = now_ns();
		put();
		sem_wait(&told);
	}
	measure_report(1);
	return 0;
}
