/*
 * Puts the parts together, and runs the loop on the main thread.
 *
 * Callbacks of the loop only mark work as ready. `turn` then does it, in one place and one order,
 * just before the loop would sleep. So no callback runs inside another, and all the requests that
 * one wake-up brought share one sync.
 */
#include "daemon/daemon.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/base/service.h"
#include "daemon/server/commands/dispatch.h"
#include "daemon/server/commit/guard_roster.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/server/folder_lock.h"
#include "daemon/server/folder_privacy.h"
#include "daemon/server/net/listener.h"
#include "daemon/server/server.h"
#include "daemon/store/start/first_start.h"
#include "daemon/store/start/open.h"

#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <unistd.h>

static const int handled_signals[] = { SIGTERM, SIGINT, SIGHUP };

/* A first start on a larger file answers reads while it still writes its copies. */
static const uint64_t quick_start_bytes = MIB;

struct daemon {
	const struct options *options;
	uv_loop_t loop;
	struct store store;
	struct journal journal;
	struct server server;
	struct connections connections;
	struct folder_lock folder_lock;
	struct folder_privacy privacy;
	struct listener listener;
	struct served_file file;
	int exit_status;

	uv_prepare_t before_sleep;
	uv_timer_t watchdog;
	uv_signal_t signals[COUNT_OF(handled_signals)];
};

static bool is_finished(const struct daemon *daemon)
{
	const struct server *server = &daemon->server;

	return server->services.file_sync ? file_sync_has_stopped(server->services.file_sync)
					  : server->state.stats.clients == 0;
}

/* True if some work remains. */
static bool turn(struct daemon *daemon)
{
	struct server *server = &daemon->server;

	server_begin_turn(server);
	connections_serve(&daemon->connections);
	server_end_turn(server, !list_empty(&daemon->connections.ready));
	if (server->services.file_sync)
		file_sync_turn(server->services.file_sync);
	folder_privacy_turn(&daemon->privacy);
	return !list_empty(&daemon->connections.ready) || server->handles.changed ||
	       server->guards.changed || server->sharing.changed;
}

static void before_sleep(uv_prepare_t *prepare)
{
	struct daemon *daemon = CONTAINER_OF(prepare, struct daemon, before_sleep);

	if (turn(daemon) || is_finished(daemon))
		uv_stop(&daemon->loop); /* it still looks for events, but does not sleep */
}

static void run_loop(struct daemon *daemon)
{
	while (!is_finished(daemon))
		uv_run(&daemon->loop, UV_RUN_DEFAULT);
}

static void begin_stop(struct daemon *daemon)
{
	daemon->server.state.stopping = true;
	service_stopping();
	service_busy_begin();
	listener_stop(&daemon->listener);
	guards_refuse_undecided(&daemon->server.guards);
	daemon->server.sharing.changed = true; /* it answers all that waits for etcd */
	connections_wind_down(&daemon->connections);
	file_sync_request_stop(daemon->server.services.file_sync);
}

static void on_signal(uv_signal_t *handle, int number)
{
	struct daemon *daemon = handle->data;

	if (daemon->server.state.stopping)
		return;
	if (number == SIGHUP)
		file_sync_request_reload(daemon->server.services.file_sync);
	else
		begin_stop(daemon);
}

static void mask_signals(int how)
{
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
		sigaddset(&set, handled_signals[i]);
	pthread_sigmask(how, &set, NULL);
}

static void on_watchdog(uv_timer_t *timer)
{
	(void)timer;
	service_watchdog();
}

static void close_handle(uv_handle_t *handle, void *unused)
{
	(void)unused;
	if (!uv_is_closing(handle))
		uv_close(handle, NULL);
}

static void start_loop(struct daemon *daemon)
{
	struct server *server = &daemon->server;

	uv_loop_init(&daemon->loop);
	server->state.loop = &daemon->loop;
	server->state.folder = &daemon->store.folder;
	server->state.keyring = &daemon->store.keyring;
	server->hooks = (struct server_hooks){ command_dispatch, command_failed };
	store_status_copy(&server->state.status, &daemon->store.status);
	server_start(server, daemon->store.first_handle);
	guards_restore(&server->guards, daemon->store.guards);
	connections_init(&daemon->connections, server);
	uv_prepare_init(&daemon->loop, &daemon->before_sleep);
	uv_prepare_start(&daemon->before_sleep, before_sleep);
}

static void stop_loop(struct daemon *daemon)
{
	uv_prepare_stop(&daemon->before_sleep);
	server_stop(&daemon->server);
	connections_serve(&daemon->connections);
	connections_close(&daemon->connections);
	uv_walk(&daemon->loop, close_handle, NULL);
	uv_run(&daemon->loop, UV_RUN_DEFAULT);
	uv_loop_close(&daemon->loop);
	connections_deinit(&daemon->connections);
	server_deinit(&daemon->server);
}

static void run_service(struct daemon *daemon)
{
	struct server *server = &daemon->server;
	const struct state *state = &server->state;
	struct error loss;

	server->committer.journal = &daemon->journal;
	start_loop(daemon);
	server->services.file_sync = file_sync_new(server, &daemon->store, daemon->options,
						   &daemon->folder_lock, &daemon->listener);
	declarer_review(&server->sharing.declarer, NULL, NULL);
	folder_lock_write_pid(&daemon->folder_lock);
	folder_privacy_start(&daemon->privacy, &server->state);
	listener_start(&daemon->listener, &daemon->loop, &daemon->connections);
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
		uv_signal_init(&daemon->loop, &daemon->signals[i]);
		daemon->signals[i].data = daemon;
		uv_signal_start(&daemon->signals[i], on_signal, handled_signals[i]);
	}
	uv_timer_init(&daemon->loop, &daemon->watchdog);
	if (service_watchdog_ms() > 0)
		uv_timer_start(&daemon->watchdog, on_watchdog, 0, service_watchdog_ms());
	log_event(EVENT_STARTED,
		  "metabased " METABASE_VERSION " serves %" PRIu64 " keys from %s on %s",
		  state->size.keys, state->config.dir,
		  daemon->listener.activated ? "the service manager's socket"
					     : state->config.socket);
	if (state->config.unknown_names.status != STATUS_OK)
		log_event(EVENT_CONFIG_WARNING, "%s", state->config.unknown_names.text);
	file_sync_announce_ready(server->services.file_sync);
	mask_signals(SIG_UNBLOCK);
	run_loop(daemon);
	mask_signals(SIG_BLOCK); /* closing the handlers brings back the default action */
	stop_loop(daemon);
	if (!file_sync_stopped_safely(server->services.file_sync, &loss)) {
		log_event(EVENT_DISK_FAILED, "%s", loss.text);
		daemon->exit_status = EXIT_FAILURE;
	}
	file_sync_free(server->services.file_sync);
	service_busy_end();
	log_event(EVENT_STOPPED, "stopped at change %" PRIu64, state->now.number);
}

static bool load(struct daemon *daemon, struct error *error)
{
	CLEANUP(memory_release) char *credential = service_credential("metabase.key");
	CLEANUP(memory_release) char *previous = service_credential("metabase.key.old");
	struct state *state = &daemon->server.state;
	struct shares *declared = declared_shares_list(&state->config.shares);
	struct store_options options = { .disk = &disk_posix,
					 .path = state->config.dir,
					 .limits = &state->config.limits,
					 .author = &state->self,
					 .credentials = { credential, previous },
					 .defer_bytes = quick_start_bytes,
					 .name_user = user_name,
					 .declared_shares = declared };

	service_busy_begin();

	bool loaded = store_open(&daemon->store, &options, &state->now, &daemon->journal, error);

	service_busy_end();
	shares_unref(declared);
	malloc_trim(0);
	return loaded;
}

static bool serve_folder(struct daemon *daemon, struct error *error)
{
	const struct config *config = &daemon->server.state.config;

	/* Until the loop can take them, and in every other thread for good. */
	mask_signals(SIG_BLOCK);
	journal_init(&daemon->journal, &daemon->store.folder);
	if (!folder_lock_take(&daemon->folder_lock, config, error) ||
	    !listener_bind(&daemon->listener, config->socket, error))
		return false;

	bool loaded =
		folder_privacy_init(&daemon->privacy, config, daemon->listener.socket, error) &&
		load(daemon, error);

	if (loaded)
		run_service(daemon);
	listener_stop(&daemon->listener);
	if (!daemon->listener.activated) /* or no client could start the daemon again */
		folder_privacy_end(&daemon->privacy);
	journal_deinit(&daemon->journal);
	return loaded;
}

static bool serve_descriptor(struct daemon *daemon, struct error *error)
{
	start_loop(daemon);
	connections_add(&daemon->connections, daemon->options->descriptor);

	bool served = daemon->server.state.stats.clients > 0;

	run_loop(daemon);
	stop_loop(daemon);
	problems_deinit(&daemon->file.problems);
	return served || error_set(error, STATUS_ERR, "descriptor %d is not a connected socket",
				   daemon->options->descriptor);
}

/* An unusable file is served too, so that its client can ask what is wrong with it. */
static bool serve_file(struct daemon *daemon, struct error *error)
{
	struct state *state = &daemon->server.state;
	struct served_file *file = &daemon->file;
	struct filename folder = filename_beside(daemon->options->file, ".");
	struct store_options options = { .disk = &disk_posix,
					 .path = folder.text,
					 .limits = &state->config.limits,
					 .author = &state->self };

	file->path = daemon->options->file;
	file->is_scratch = !*file->path;
	if (file->is_scratch) {
		/* The daemon that the result is meant for may have raised any of them. */
		state->config.limits = widest_limits;
		options.path = "/dev/null";
		store_open_empty(&daemon->store, &options, &state->now);
	} else if (store_open_file(&daemon->store, &options, file->path, &state->now,
				   &file->problems, &file->error)) {
		file->error.status = STATUS_OK;
	}
	daemon->server.services.file = file;
	return serve_descriptor(daemon, error);
}

bool daemon_run(const struct options *options, struct config *config, int *exit_status,
		struct error *error)
{
	static struct daemon daemon;
	struct state *state = &daemon.server.state;

	daemon.options = options;
	state->config = *config;
	state->self = (struct author){ .uid = geteuid(),
				       .pid = (uint32_t)getpid(),
				       .program = "metabased" };
	user_name(geteuid(), state->self.user);

	bool served = (options->file ? serve_file : serve_folder)(&daemon, error);

	store_deinit(&daemon.store);
	snapshot_deinit(&state->now);
	config_deinit(&state->config);
	*exit_status = daemon.exit_status;
	return served;
}
