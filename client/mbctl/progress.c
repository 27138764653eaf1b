/*
 * The main thread blocks in the library, so a second thread draws the line. It asks who holds the
 * lock on a connection of its own, and keeps away from scratch memory.
 */
#include "client/mbctl/progress.h"

#include "client/common/replies.h"
#include "protocol/path.h"
#include "protocol/text.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum {
	REPLY_TIMEOUT_MS = 200,
	USUAL_COLUMNS = 80,
};

static struct {
	pthread_t thread;
	pthread_mutex_t mutex;
	pthread_cond_t stopping;
	bool running;
	const char *activity, *socket;
	atomic_size_t keys;
} progress = { .mutex = PTHREAD_MUTEX_INITIALIZER, .stopping = PTHREAD_COND_INITIALIZER };

static bool paths_overlap(const char *a, const char *b)
{
	return path_below(a, b) || path_below(b, a);
}

/* The first in our way: holders come before those who merely queue ahead of us. */
static const mb_reply *find_blocker(const mb_reply *handles)
{
	const mb_reply *ours = NULL, *blocker = NULL;

	REPLY_EACH (handle, handles)
		if (field_number(handle, "pid") == (uint64_t)getpid() &&
		    field_number(handle, "waiting"))
			ours = handle;
	REPLY_EACH (handle, ours ? handles : NULL) {
		if (handle == ours || strcmp(field_text(handle, "access"), "snapshot") == 0 ||
		    !paths_overlap(field_text(handle, "path"), field_text(ours, "path")))
			continue;
		if (!blocker || field_number(handle, "waiting") < field_number(blocker, "waiting"))
			blocker = handle;
	}
	return blocker;
}

static void describe_wait(struct buffer *text)
{
	OWNED mb_reply *handles = NULL;
	mb_client *client = NULL;

	if (progress.socket && mb_connect(progress.socket, &client) == MB_OK &&
	    mb_set_reply_timeout(client, REPLY_TIMEOUT_MS) == MB_OK)
		mb_command(client, 1, (const char *[]){ "HANDLES" }, NULL, &handles);
	mb_disconnect(client);

	const mb_reply *holder = find_blocker(handles);
	size_t keys = progress.keys;

	if (holder)
		buffer_printf(text, "waiting for %s (%s, pid %" PRIu64 "), who has %s for %s",
			      field_text(holder, "user"), field_text(holder, "program"),
			      field_number(holder, "pid"), field_text(holder, "path"),
			      field_text(holder, "access"));
	else if (keys > 0)
		buffer_printf(text, "%s: %zu keys so far", progress.activity, keys);
	else
		buffer_printf(text, "%s: working", progress.activity);
}

static void draw(unsigned seconds)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 }, line = { 0 };
	struct winsize window = { 0 };

	buffer_printf(&text, "[%us] ", seconds);
	describe_wait(&text);
	text_append_printable(&line, buffer_span(&text));
	ioctl(STDERR_FILENO, TIOCGWINSZ, &window);

	/* A line that wraps could not be erased. */
	size_t room = (window.ws_col ? window.ws_col : USUAL_COLUMNS) - 1U;

	buffer_string(&line);
	while (line.size > room || (line.data[line.size] & 0xc0) == 0x80)
		line.size--;
	fprintf(stderr, "\r%s\033[K", buffer_string(&line));
}

/* False once the line is no longer wanted. */
static bool wait_until(const struct timespec *moment)
{
	pthread_mutex_lock(&progress.mutex);
	while (progress.running && pthread_cond_clockwait(&progress.stopping, &progress.mutex,
							  CLOCK_MONOTONIC, moment) == 0)
		continue;

	bool running = progress.running;

	pthread_mutex_unlock(&progress.mutex);
	return running;
}

static void *tick(void *unused)
{
	struct timespec moment;
	unsigned seconds = 0;

	clock_gettime(CLOCK_MONOTONIC, &moment);
	for (moment.tv_sec++; wait_until(&moment); moment.tv_sec++)
		draw(++seconds);
	if (seconds > 0)
		fputs("\r\033[K", stderr);
	return unused;
}

void progress_start(const char *activity, const char *socket)
{
	const char *term = getenv("TERM");

	if (progress.running || !isatty(STDERR_FILENO) || (term && strcmp(term, "dumb") == 0))
		return;
	progress.activity = activity;
	progress.socket = socket;
	progress.running = true;
	if (pthread_create(&progress.thread, NULL, tick, NULL) != 0)
		progress.running = false;
}

void progress_count_keys(size_t count)
{
	progress.keys = count;
}

void progress_stop(void)
{
	if (!progress.running)
		return;
	pthread_mutex_lock(&progress.mutex);
	progress.running = false;
	pthread_cond_signal(&progress.stopping);
	pthread_mutex_unlock(&progress.mutex);
	pthread_join(progress.thread, NULL);
}
