/*
 * Sibling keys that a build with other Unicode tables kept apart, but whose names are equal
 * here. The later one gets a suffix that depends only on its spelling, so neither is lost.
 */
#pragma once

#include "daemon/model/change/snapshot.h"

/* Puts a stored child below the last key of `parents`, taking the reference. True if it clashed. */
bool name_clashes_put_child(const struct lineage *parents, struct key *parent, struct key *child);

/* Like snapshot_apply, for a transaction from the journal. True if it added a name that clashes. */
bool name_clashes_replay(struct snapshot *snapshot, const struct transaction *transaction);
