/* The rollouts that this host knows of: those under way, and the last that have ended. */
#pragma once

#include "daemon/server/rollout/rollout.h"

struct services;
struct session;

struct rollouts {
	struct state *state;
	const struct services *services;
	struct link all; /* oldest first */
	uint64_t start_number,
		read_number;	    /* the change at the daemon's start, and that last read */
	uint64_t committed, failed; /* of those that were started here */
};

#define EACH_ROLLOUT(each, table) \
	for (struct rollout *each = CONTAINER_OF((table)->all.next, struct rollout, link); \
	     &each->link != &(table)->all; \
	     each = CONTAINER_OF(each->link.next, struct rollout, link))

void rollouts_init(struct rollouts *table, struct state *state, const struct services *services);
void rollouts_deinit(struct rollouts *table);
void rollouts_turn(struct rollouts *table);

/* The caller gives it a driver. */
struct rollout *rollouts_start(struct rollouts *table, const struct stored_change *draft,
			       const struct author *author, uint64_t bake_ms);

/* Stops it, in a share through this host's report. */
void rollouts_stop(struct rollouts *table, struct rollout *rollout, const char *cause);

/* A connection has ended. */
void rollouts_lose(struct rollouts *table, const struct session *session);

/* Appends this host's standings, for its report. */
void rollouts_encode(const struct rollouts *table, const struct share *share, struct buffer *out);

uint64_t rollouts_count_running(const struct rollouts *table);
