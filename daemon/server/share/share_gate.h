/* The last gate of the commit path, which holds a change to a share until etcd has it. */
#pragma once

#include "daemon/server/commit/commit.h"
#include "daemon/server/share/share_lock.h"
#include "daemon/server/share/share_member.h"

struct share_gate {
	struct commit_gate gate;
	struct committer *committer;
	struct agent *agent;
	struct share_locks *locks;
	struct link *members;
};

/* The caller has filled in the pointers. */
void share_gate_init(struct share_gate *gate);

/* Takes one step for the member's commits, or is false. */
bool share_gate_turn(struct share_gate *gate, struct member *member);

/*
 * Under the share lock: etcd has an entry that leads to `next` from this host's position. True if
 * it is this host's own, whose writer still waits. It is then committed as theirs, next in line.
 */
bool share_gate_recognise(struct member *member, const struct share_position *next);
