/* One rollout as any host knows it. rollouts.c describes the whole. */
#pragma once

#include "daemon/server/commit/commit.h"
#include "daemon/server/rollout/standing.h"

struct driver;
struct preview;

enum {
	ROLLOUT_RENEW_MS = 10000,
	ROLLOUT_LEASE_MS = 40000,
	ROLLOUT_ENDING_MS = 15000, /* that it may take to tell the other hosts of a setback */
};

enum rollout_state {
	ROLLOUT_PREPARING,
	ROLLOUT_ROLLING,
	ROLLOUT_COMMITTING,
	ROLLOUT_ENDING,
	ROLLOUT_COMMITTED, /* it is over, from here on */
	ROLLOUT_FAILED,
	ROLLOUT_STOPPED,
	ROLLOUT_REFUSED,
	ROLLOUT_UNKNOWN,
	ROLLOUT_STATES,
};

/* A driver makes calls, and so is above the server that gives it its turns. */
struct driver_hooks {
	void (*turn)(struct driver *driver);
	void (*halt)(struct driver *driver); /* instead, once the rollout no longer goes on */
	void (*release)(struct driver *driver);
};

struct rollout {
	struct link link;
	struct state *state;
	struct stored_change *draft;
	struct author author;				      /* who started it, ... */
	uint64_t time;					      /* ... and when */
	char share[SHARE_NAME_BYTES], host[SHARE_NAME_BYTES]; /* both empty on one machine */

	struct driver *driver; /* NULL unless it was started here */
	const struct driver_hooks *hooks;
	const struct session *owner; /* whose end stops it, or NULL */

	struct rollout_step step;
	struct rollout_step step_at_start; /* of the daemon; all zeroes if it came later */
	uint64_t record;		   /* the id of the stored change that has the step, or 0 */
	uint64_t lapse_ms;		   /* of that */
	struct commit commit;		   /* has a transaction while that is replaced or ended */
	uint64_t written_ms;		   /* when the last such commit was over */

	/* See audience.c. */
	struct link viewers;
	uint64_t viewers_made;
	struct preview *preview, *next_preview;
	uint64_t previewed_ms, arrivals_seen, tick_ms;
	bool has_news;

	struct setback setback;
	char failed_member[SHARE_NAME_BYTES]; /* or empty */
	uint64_t setback_ms;
	bool is_refused, is_committing, is_in_doubt, is_logged;
	uint64_t number; /* of the change that committed the draft, or 0 */
};

static inline bool rollout_goes_on(const struct rollout *rollout)
{
	return !rollout->number && !*rollout->setback.cause;
}

enum rollout_state rollout_state(const struct rollout *rollout);
const char *rollout_state_name(enum rollout_state state);

/* Asks for a turn. */
void rollout_note_news(struct rollout *rollout);

/* Only the first setback counts. These give whether it was this one. */
bool rollout_set_back(struct rollout *rollout, const char *member, const struct setback *setback);
bool rollout_fail(struct rollout *rollout, const char *member, const char *format, ...)
	PRINTF_LIKE(3, 4);

/* Replaces the share's record by one with that step, or for NULL by none. */
void rollout_write(struct rollout *rollout, struct commit_path *path,
		   const struct rollout_step *step);

/* Appends a sentence on the setback. A consumer's name and message can be left out. */
void rollout_explain(const struct rollout *rollout, bool with_name, bool with_message,
		     struct buffer *out);
