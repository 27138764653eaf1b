/* The state, the handles, the commit path and the feed, put together. Commands do not see this. */
#pragma once

#include "daemon/server/commit/cache_counters.h"
#include "daemon/server/commit/committer.h"
#include "daemon/server/commit/expiry.h"
#include "daemon/server/commit/feed.h"
#include "daemon/server/commit/guard.h"
#include "daemon/server/commit/result_stage.h"
#include "daemon/server/config_cache.h"
#include "daemon/server/consumer.h"
#include "daemon/server/handle.h"
#include "daemon/server/rollout/rollouts.h"
#include "daemon/server/services.h"
#include "daemon/server/share/sharing.h"
#include "daemon/server/share/trial_reports.h"
#include "daemon/server/state.h"

struct call;

/* The rooms above this one, which it calls without including them. */
struct server_hooks {
	bool (*dispatch)(struct call *call); /* the first step of every request */
	void (*failed)(struct call *call);   /* after its error has been sent */
};

enum {
	PENDING_KEY_BUCKETS = 512
};

struct server {
	struct state state;
	struct handle_table handles;
	struct commit_path commit_path;
	struct committer committer;
	struct expiry expiry;
	struct trial_reports trial_reports;
	struct guards guards;
	struct result_stage results;
	struct sharing sharing;
	struct feed feed;
	struct consumers consumers;
	struct rollouts rollouts;
	struct cache_counters counters;
	struct config_cache configs;
	struct link pending_keys[PENDING_KEY_BUCKETS]; /* see pipeline.c */
	uint64_t started_ms;

	/* A timerfd for `wake_ns`, since the loop's own timers count milliseconds. */
	int alarm;
	uv_poll_t alarm_poll;
	uint64_t alarm_ns;

	struct server_hooks hooks;
	struct services services;
};

/* The caller has filled in the state up to `now`, the hooks and the committer's journal. */
void server_start(struct server *server, uint64_t first_handle);
/* Finishes the work of its threads. */
void server_stop(struct server *server);
void server_deinit(struct server *server);

/* Once a turn, before and after the connections are served. */
void server_begin_turn(struct server *server);
void server_end_turn(struct server *server, bool requests_remain);

void server_take_config(struct server *server, struct config *config);
