/* Starts and stops the parts of the server, and gives them new settings. */
#include "daemon/server/server.h"

#include "daemon/base/log.h"

static const char *const worker_names[WORKER_ROLES] = { "history", "bulk", "queries" };

void server_start(struct server *server, uint64_t first_handle)
{
	struct state *state = &server->state;

	server->started_ms = uv_now(state->loop);
	state->size = tree_measure(state->now.tree, "/");
	handle_table_init(&server->handles, state, first_handle);
	for (size_t i = 0; i < PENDING_KEY_BUCKETS; i++)
		list_init(&server->pending_keys[i]);
	feed_init(&server->feed, state->now.number);
	cache_counters_init(&server->counters);
	server->committer.state = state;
	server->committer.feed = &server->feed;
	server->committer.counters = &server->counters;
	guards_init(&server->guards, &server->committer);
	sharing_init(&server->sharing, &server->committer);
	committer_start(&server->committer);
	for (size_t i = 0; i < WORKER_ROLES; i++)
		worker_start(&state->workers[i], state->loop, worker_names[i], true);
}

void server_stop(struct server *server)
{
	for (size_t i = 0; i < WORKER_ROLES; i++)
		worker_stop(&server->state.workers[i]);
	committer_stop(&server->committer);
}

void server_deinit(struct server *server)
{
	cache_counters_deinit(&server->counters);
	sharing_deinit(&server->sharing);
	guards_deinit(&server->guards);
	feed_deinit(&server->feed);
	store_status_deinit(&server->state.status);
}

void server_take_config(struct server *server, struct config *config)
{
	struct config *current = &server->state.config;
	struct access *replaced = current->access;

	if (strcmp(config->dir, current->dir) != 0 || strcmp(config->socket, current->socket) != 0)
		log_event(EVENT_CONFIG_WARNING,
			  "a new dir or socket takes effect at the next start");
	current->limits = config->limits;
	current->save_delay_seconds = config->save_delay_seconds;
	current->share_user = config->share_user;
	current->access = config->access;
	config->access = replaced;
	config_deinit(config);
	cache_counters_invalidate_all(&server->counters);
	feed_wake_all(&server->feed, server->state.now.number);
	guards_review_rights(&server->guards);
	LIST_EACH (link, &server->handles.sessions)
		handles_review_rights(CONTAINER_OF(link, struct session, link));
	log_event(EVENT_CONFIG_RELOADED, "the configuration was read again");
}
