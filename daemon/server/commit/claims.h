/*
 * Stored changes have no keys to lock. So a commit that adds or ends one lays a claim to that until
 * it is answered, and others are judged against memory and all claims.
 */
#pragma once

#include "daemon/server/commit/commit.h"

/* Admits the commit's edits, quotas included. It then joins `claims`, unless it is a dry run. */
bool claims_admit(struct link *claims, const struct state *state, struct commit *commit,
		  struct error *error);
