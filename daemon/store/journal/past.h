/* The tree and the schema as they were, worked out from the journal. */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/store/disk/files.h"

struct past {
	struct snapshot snapshot;
	uint64_t bytes; /* about what it holds that memory does not */
};

/*
 * `oldest` is the change number after which the journal accounts for every change. What is a secret
 * now is one in the result too. VERSION_NOT_FOUND says how far the log goes back.
 */
bool past_init(struct past *past, const struct directory *folder, const struct snapshot *now,
	       uint64_t oldest, struct moment moment, struct error *error);
void past_deinit(struct past *past);
