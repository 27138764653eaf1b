/* The consumers on this host that a rollout's draft affects. */
#pragma once

#include "daemon/server/consumer.h"
#include "daemon/server/rollout/rollout.h"

struct viewer {
	struct link link;
	struct rollout *rollout;
	struct consumer_observer observer;
	struct consumer *consumer; /* NULL once it has ended */
	struct subject subject;
	struct author author;
	char name[SHARE_NAME_BYTES]; /* as a member on one machine. Later ones sort later */

	bool sees_draft;
	uint64_t used_hash;    /* of the settings that it ran on just before that */
	uint64_t seen_well_ms; /* or else when its wave was released, or 0 */
	uint64_t well_ms;      /* since when it has been well with it, or 0 */
	bool is_well, is_baked, is_unchanged;
};

#define EACH_VIEWER(each, rollout) \
	for (struct viewer *each = CONTAINER_OF((rollout)->viewers.next, struct viewer, link); \
	     &each->link != &(rollout)->viewers; \
	     each = CONTAINER_OF(each->link.next, struct viewer, link))

/*
 * Finds them, shows the draft to those that the step has reached, and judges them. `host` is this
 * one's name in the share, or empty. Nobody is newly shown it unless the host `is_level` with etcd.
 */
void audience_turn(struct rollout *rollout, struct consumers *consumers, const char *host,
		   bool is_level);

/* They see the tree again. */
void audience_dismiss(struct rollout *rollout);

bool audience_sees_draft(const struct rollout *rollout); /* any of them */

/* Both are false until it is known whom the draft affects. */
bool audience_is_known(const struct rollout *rollout);
bool audience_standing(const struct rollout *rollout, struct standing *standing);

enum progress viewer_progress(const struct viewer *viewer);
