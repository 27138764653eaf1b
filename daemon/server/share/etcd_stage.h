/* The stage of a commit that holds a change to a share until etcd has it. */
#pragma once

#include "daemon/server/commit/commit.h"
#include "daemon/server/share/share_lock.h"
#include "daemon/server/share/share_member.h"
#include "daemon/share/incoming.h"

struct etcd_stage {
	struct stage stage;
	struct state *state;
	struct agent *agent;
	struct share_locks *locks;
	struct link *members;
	uint64_t wake_ns; /* when a wait for another host's turn ends, or 0 */
};

/* The caller has filled in the pointers. */
void etcd_stage_init(struct etcd_stage *etcd, struct commit_path *path);

/* Takes one step for the member's commits, or is false. */
bool etcd_stage_turn(struct etcd_stage *etcd, struct member *member);

/* Under the share lock: these entries have just been given to the journal. */
void etcd_stage_expect(struct etcd_stage *etcd, struct member *member, struct share_lock *lock,
		       const struct incoming *incoming);

/*
 * Under the share lock: etcd has an entry that leads to `next` from this host's position. True if
 * it is this host's own, whose writer still waits. It is then committed as theirs, next in line.
 */
bool etcd_stage_recognise(struct member *member, const struct share_position *next);
