/* Talks to the service manager. */
#include "daemon/base/service.h"

#include "daemon/base/memory.h"
#include "protocol/text.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <sys/socket.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>
#include <uv.h>

enum {
	BUSY_BEAT_MS = 1000,
	BUSY_MOST_MS = 30 * 60 * 1000, /* after that, a hung disk is the manager's to deal with */
};

static struct {
	pthread_t thread;
	uv_mutex_t mutex;
	uv_cond_t ended;
	bool running;
} busy;

bool service_socket(int *descriptor, struct error *error)
{
	int count = sd_listen_fds(false);

	*descriptor = -1;
	if (count == 0)
		return true;
	if (count < 0)
		return error_set(error, STATUS_ERR, "cannot take the service manager's socket: %s",
				 strerror(-count));
	if (count > 1 || sd_is_socket_unix(SD_LISTEN_FDS_START, SOCK_STREAM, true, NULL, 0) <= 0)
		return error_set(error, STATUS_ERR,
				 "the service manager must pass one listening Unix socket: "
				 "use one ListenStream=PATH, with Accept=no");
	*descriptor = SD_LISTEN_FDS_START;
	return true;
}

/* A line end in the status would start another assignment. */
static void notify(const char *assignments, const char *status)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };

	buffer_printf(&message, "%sSTATUS=", assignments);
	text_append_printable(&message, span_of(status));
	sd_notify(false, buffer_string(&message));
}

void service_ready(const char *status)
{
	notify("READY=1\n", status);
}

void service_reloading(void)
{
	/* Type=notify-reload, from systemd 253 on, needs the time. */
	sd_notifyf(false, "RELOADING=1\nMONOTONIC_USEC=%" PRIu64, uv_hrtime() / 1000);
}

void service_stopping(void)
{
	notify("STOPPING=1\n", "Stopping");
}

static void *beat_while_busy(void *unused)
{
	uint64_t watchdog_ms = service_watchdog_ms();
	uint64_t beat_ms = watchdog_ms && watchdog_ms < BUSY_BEAT_MS ? watchdog_ms : BUSY_BEAT_MS;

	uv_mutex_lock(&busy.mutex);
	for (uint64_t spent_ms = 0; busy.running && spent_ms < BUSY_MOST_MS; spent_ms += beat_ms) {
		sd_notify(false, "EXTEND_TIMEOUT_USEC=30000000\nWATCHDOG=1");
		(void)uv_cond_timedwait(&busy.ended, &busy.mutex, beat_ms * 1000 * 1000);
	}
	uv_mutex_unlock(&busy.mutex);
	return unused;
}

static void busy_deinit(void)
{
	uv_cond_destroy(&busy.ended);
	uv_mutex_destroy(&busy.mutex);
	busy.running = false;
}

void service_busy_begin(void)
{
	sigset_t all, callers;

	if (!getenv("NOTIFY_SOCKET") || uv_mutex_init(&busy.mutex) || uv_cond_init(&busy.ended))
		return;
	busy.running = true;
	/* Signals that the caller has blocked must not land on this thread instead. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &callers);
	if (pthread_create(&busy.thread, NULL, beat_while_busy, NULL) != 0)
		busy_deinit();
	pthread_sigmask(SIG_SETMASK, &callers, NULL);
}

void service_busy_end(void)
{
	if (!busy.running)
		return;
	uv_mutex_lock(&busy.mutex);
	busy.running = false;
	uv_cond_signal(&busy.ended);
	uv_mutex_unlock(&busy.mutex);
	pthread_join(busy.thread, NULL);
	busy_deinit();
}

uint64_t service_watchdog_ms(void)
{
	uint64_t microseconds;

	if (sd_watchdog_enabled(false, &microseconds) <= 0)
		return 0;
	/* Twice in each period, as sd_watchdog_enabled(3) advises. */
	return microseconds < 2000 ? 1 : microseconds / 2000;
}

void service_watchdog(void)
{
	sd_notify(false, "WATCHDOG=1");
}

char *service_credential(const char *name)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const char *folder = getenv("CREDENTIALS_DIRECTORY");

	if (!folder || !*folder)
		return NULL;
	buffer_printf(&path, "%s/%s", folder, name);
	/* One that is there but unreadable is the caller's to report. */
	if (access(buffer_string(&path), F_OK) != 0 && errno == ENOENT)
		return NULL;
	return memory_string(buffer_span(&path));
}
