/*
 * The loop, and all that it owns. Events only mark work as ready; server.c's turn then does it,
 * in one place and one order, so that no callback runs inside another.
 */
#pragma once

#include "daemon/config/config.h"
#include "daemon/model/locks.h"
#include "daemon/server/cache_counters.h"
#include "daemon/server/commit.h"
#include "daemon/server/feed.h"
#include "daemon/server/file_sync/file_sync.h"
#include "daemon/server/listener.h"
#include "daemon/server/relay.h"

struct stats {
	uint64_t clients, handles, requests, commits, syncs, failed_commits, busy_refusals;
};

struct server {
	uv_loop_t loop;
	struct options options;
	struct config config;
	struct author self;
	uint64_t started_ms;

	struct snapshot now; /* all that is durable, and nothing else */
	struct tree_size size;
	uint64_t garbage_bytes; /* bytes that commits and dropped drafts have left behind, in all */
	struct locks locks;
	bool locks_changed;
	uint64_t next_handle;

	struct store store;	    /* the history worker's */
	struct store_status status; /* as of its last job */
	struct worker history;	    /* writes the data folder */
	struct worker bulk;	    /* whole files and passwords: exports, imports, restores */
	struct worker queries;	    /* long reads, and freeing what is large */

	struct committer committer;
	struct feed feed;
	struct file_sync file_sync;
	struct cache_counters cache_counters;
	struct listener listener;

	struct link connections, ready, accounts;
	struct stats stats;
	bool stopping;

	/* With --file: what is wrong with it. */
	struct error file_error;
	struct problems file_problems;

	struct relay relay;
	uint64_t served_ns; /* when a client was last served */
	bool is_brisk;	    /* and it came hard on the one before */
	uv_prepare_t turn;
	uv_timer_t watchdog;
	uv_signal_t signals[3];
};

/* Each serves until it is told to stop. False, with the cause, if it cannot start. */
bool server_serve_folder(struct server *server, struct error *error);
bool server_serve_file(struct server *server, struct error *error);

void server_take_config(struct server *server, struct config *config);
void server_announce_ready(struct server *server);

/* Calls `release` on another thread, and then gives the freed memory back to the system. */
void server_discard(struct server *server, void (*release)(void *garbage), void *garbage);
void server_discard_tree(struct server *server, struct key *tree);

static inline bool server_is_read_only(const struct server *server)
{
	return server->options.file != NULL;
}
