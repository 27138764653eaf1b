#include "daemon/server/server.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/base/service.h"
#include "daemon/server/connection.h"
#include "daemon/server/handle.h"

#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <unistd.h>

static const int handled_signals[] = { SIGTERM, SIGINT, SIGHUP };

/* A first start on a larger file answers reads while it still writes its copies. */
static const uint64_t quick_start_bytes = MIB;

/* While requests follow each other this closely, looking for the next beats being woken for it. */
static const uint64_t brisk_ns = 50000;

struct disposal {
	struct job job;
	void (*release)(void *garbage);
	void *garbage;
};

static void dispose(struct job *job)
{
	struct disposal *disposal = CONTAINER_OF(job, struct disposal, job);

	disposal->release(disposal->garbage);
	malloc_trim(0);
}

static void disposed(struct job *job)
{
	free(CONTAINER_OF(job, struct disposal, job));
}

void server_discard(struct server *server, void (*release)(void *garbage), void *garbage)
{
	if (server->queries.stopping) {
		release(garbage);
		return;
	}

	struct disposal *disposal = NEW(struct disposal);

	*disposal = (struct disposal){ { .run = dispose, .done = disposed }, release, garbage };
	worker_submit(&server->queries, &disposal->job);
}

static void release_tree(void *tree)
{
	key_unref(tree);
}

void server_discard_tree(struct server *server, struct key *tree)
{
	if (tree == server->now.tree)
		key_unref(tree);
	else
		server_discard(server, release_tree, tree);
}

static struct connection *connection_at(struct link *link)
{
	return CONTAINER_OF(link, struct connection, link);
}

void server_take_config(struct server *server, struct config *config)
{
	struct config *current = &server->config;
	struct access *replaced = current->access;

	if (strcmp(config->dir, current->dir) != 0 || strcmp(config->socket, current->socket) != 0)
		log_event(EVENT_CONFIG_WARNING,
			  "a new dir or socket takes effect at the next start");
	current->limits = config->limits;
	current->save_delay_seconds = config->save_delay_seconds;
	current->access = config->access;
	config->access = replaced;
	config_deinit(config);
	cache_counters_invalidate_all(&server->cache_counters);
	feed_wake_all(server);
	LIST_EACH (link, &server->connections)
		handles_review_rights(connection_at(link));
	log_event(EVENT_CONFIG_RELOADED, "the configuration was read again");
}

void server_announce_ready(struct server *server)
{
	CLEANUP(buffer_deinit) struct buffer status = { 0 };

	buffer_printf(&status, "Serving %s", server->config.dir);
	if (!server->stopping)
		service_ready(buffer_string(&status));
}

static void begin_stop(struct server *server)
{
	if (server->stopping)
		return;
	server->stopping = true;
	service_stopping();
	service_busy_begin();
	listener_stop(server);
	LIST_EACH (link, &server->connections)
		connection_wind_down(connection_at(link));
	file_sync_request(server, SYNC_LAST, NULL);
}

static void on_signal(uv_signal_t *handle, int number)
{
	struct server *server = handle->data;

	if (number != SIGHUP)
		begin_stop(server);
	else if (!server->stopping)
		file_sync_request(server, SYNC_RELOAD, NULL);
}

static void mask_signals(int how)
{
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++)
		sigaddset(&set, handled_signals[i]);
	pthread_sigmask(how, &set, NULL);
}

static void serve_ready(struct server *server)
{
	struct link turn;

	list_init(&turn);
	list_splice(&turn, &server->ready);
	for (struct link *link; (link = list_take(&turn));)
		connection_serve(CONTAINER_OF(link, struct connection, ready));
}

static bool is_finished(const struct server *server)
{
	return server_is_read_only(server) ? server->stats.clients == 0
					   : server->file_sync.finished;
}

/* Does the work that events have marked as ready. True if some remains. */
static bool turn(struct server *server)
{
	while (handles_grant(server) || feed_wake(server))
		;
	if (!list_empty(&server->ready)) {
		server->is_brisk = uv_hrtime() - server->served_ns < brisk_ns;
		serve_ready(server);
		server->served_ns = uv_hrtime();
	}
	while (handles_grant(server))
		;
	file_sync_turn(server);
	return !list_empty(&server->ready) || server->locks_changed;
}

/* A thread that polls loses its claim to go first, so it must not while a long read wants a core.
 */
static bool expects_request(const struct server *server)
{
	return server->is_brisk && uv_hrtime() - server->served_ns < brisk_ns &&
	       !server->committer.busy && !worker_is_in_demand(&server->queries) &&
	       !worker_is_in_demand(&server->bulk);
}

/* Runs just before the loop would sleep, which uv_stop prevents for this once. */
static void before_sleep(uv_prepare_t *prepare)
{
	struct server *server = CONTAINER_OF(prepare, struct server, turn);

	if (turn(server) || committer_has_work(server) || file_sync_commit_is_stuck(server) ||
	    is_finished(server) || expects_request(server))
		uv_stop(&server->loop);
}

static void run_loop(struct server *server)
{
	while (!is_finished(server)) {
		uv_run(&server->loop, UV_RUN_ONCE);
		committer_sync(server, turn(server));
	}
}

static void on_watchdog(uv_timer_t *timer)
{
	(void)timer;
	service_watchdog();
}

static void identify(struct server *server)
{
	server->self = (struct author){ .uid = geteuid(),
					.pid = (uint32_t)getpid(),
					.program = "metabased" };
	user_name(geteuid(), server->self.user);
}

static void start_loop(struct server *server)
{
	uv_loop_init(&server->loop);
	server->started_ms = uv_now(&server->loop);
	server->size = tree_measure(server->now.tree, "/");
	server->next_handle = server->store.first_handle;
	store_status_copy(&server->status, &server->store.status);
	locks_init(&server->locks);
	list_init(&server->connections);
	list_init(&server->ready);
	list_init(&server->accounts);
	committer_init(server);
	memcpy(account_enter(&server->accounts, server->self.uid)->name, server->self.user,
	       NAME_BYTES);
	feed_init(server);
	cache_counters_init(&server->cache_counters);
	worker_start(&server->bulk, &server->loop, "bulk");
	worker_start(&server->queries, &server->loop, "queries");
	uv_prepare_init(&server->loop, &server->turn);
	uv_prepare_start(&server->turn, before_sleep);
}

static void close_handle(uv_handle_t *handle, void *unused)
{
	(void)unused;
	if (!uv_is_closing(handle))
		uv_close(handle, NULL);
}

static void stop_loop(struct server *server)
{
	uv_prepare_stop(&server->turn);
	if (!server_is_read_only(server)) {
		relay_stop(&server->relay);
		worker_stop(&server->history);
	}
	worker_stop(&server->bulk);
	worker_stop(&server->queries);
	serve_ready(server);
	LIST_EACH (link, &server->connections)
		connection_close(connection_at(link));
	uv_walk(&server->loop, close_handle, NULL);
	uv_run(&server->loop, UV_RUN_DEFAULT);
	uv_loop_close(&server->loop);
	cache_counters_deinit(&server->cache_counters);
	account_leave(CONTAINER_OF(server->accounts.next, struct account, link));
	committer_deinit(&server->committer);
	feed_deinit(&server->feed);
	store_status_deinit(&server->status);
}

static void release_data(struct server *server)
{
	store_deinit(&server->store);
	snapshot_deinit(&server->now);
	problems_deinit(&server->file_problems);
}

static void run_service(struct server *server)
{
	start_loop(server);
	worker_start(&server->history, &server->loop, "history");
	relay_start(&server->relay, &server->loop);
	file_sync_start(server);
	listener_start(server);
	for (size_t i = 0; i < COUNT_OF(handled_signals); i++) {
		uv_signal_init(&server->loop, &server->signals[i]);
		server->signals[i].data = server;
		uv_signal_start(&server->signals[i], on_signal, handled_signals[i]);
	}
	uv_timer_init(&server->loop, &server->watchdog);
	if (service_watchdog_ms() > 0)
		uv_timer_start(&server->watchdog, on_watchdog, 0, service_watchdog_ms());
	log_event(EVENT_STARTED,
		  "metabased " METABASE_VERSION " serves %" PRIu64 " keys from %s on %s",
		  server->size.keys, server->config.dir,
		  server->listener.activated ? "the service manager's socket"
					     : server->config.socket);
	server_announce_ready(server);
	mask_signals(SIG_UNBLOCK);
	run_loop(server);
	mask_signals(SIG_BLOCK); /* closing the handlers brings back the default action */
	stop_loop(server);
	file_sync_deinit(&server->file_sync);
	service_busy_end();
	log_event(EVENT_STOPPED, "stopped at change %" PRIu64, server->now.number);
}

static bool load(struct server *server, struct error *error)
{
	CLEANUP(memory_release) char *credential = service_key_credential();
	struct store_options options = { .disk = &disk_posix,
					 .path = server->config.dir,
					 .limits = &server->config.limits,
					 .author = &server->self,
					 .credential = credential,
					 .defer_bytes = quick_start_bytes };

	service_busy_begin();

	bool loaded = store_open(&server->store, &options, &server->now, &server->committer.journal,
				 error);

	service_busy_end();
	return loaded;
}

bool server_serve_folder(struct server *server, struct error *error)
{
	mask_signals(
		SIG_BLOCK); /* until the loop can take them, and in every other thread for good */
	server->listener.socket = -1;
	identify(server);
	if (!listener_lock_folder(server, error) || !listener_bind(server, error)) {
		listener_stop(server);
		return false;
	}

	bool loaded = load(server, error);

	if (loaded)
		run_service(server);
	listener_stop(server);
	journal_deinit(&server->committer.journal);
	release_data(server);
	return loaded;
}

bool server_serve_file(struct server *server, struct error *error)
{
	struct filename folder = filename_beside(server->options.file, ".");
	struct store_options options = { .disk = &disk_posix,
					 .path = folder.text,
					 .limits = &server->config.limits,
					 .author = &server->self };

	identify(server);
	if (store_open_file(&server->store, &options, server->options.file, &server->now,
			    &server->file_problems, &server->file_error))
		server->file_error.status = STATUS_OK;
	start_loop(server);
	connection_open(server, server->options.descriptor);

	bool served = server->stats.clients > 0;

	run_loop(server);
	stop_loop(server);
	release_data(server);
	return served || error_set(error, STATUS_ERR, "descriptor %d is not a connected socket",
				   server->options.descriptor);
}
