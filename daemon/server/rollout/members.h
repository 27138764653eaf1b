/* Those that a rollout goes through, in its order: hosts, or on one machine consumers. */
#pragma once

#include "daemon/server/rollout/standing.h"
#include "daemon/server/rollout/waves.h"

struct rollout_member {
	char name[SHARE_NAME_BYTES];
	struct subject subject; /* on one machine */
	uint64_t pid;		/* likewise */

	uint64_t wave; /* 0 if only the commit will reach it */
	uint64_t serial, consumers;
	enum progress progress;
	uint64_t heard_ms; /* when it was last seen to keep up with the steps */
	bool is_listed;	   /* in the latest survey */
};

/* In the order of their names. All zeroes is none. */
struct members {
	struct rollout_member *items;
	size_t count;
};

struct rollout_member *members_find(const struct members *members, const char *name); /* or NULL */
struct rollout_member *members_add(struct members *members, const char *name);
void members_drop_unlisted(struct members *members);
size_t members_count_unchanged(const struct members *members);

/*
 * Shares out those that the step has not reached among the waves that remain, and makes the step
 * the one that releases the first of those. False if there is none. The unchanged do not count
 * towards the size of a wave.
 */
bool members_plan(struct members *members, const struct waves *waves, struct rollout_step *step);
