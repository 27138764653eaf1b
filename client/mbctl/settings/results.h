/*
 * `config` prints results. Loading those again must neither end the references, nor put the secrets
 * that are in them into plain values.
 */
#pragma once

#include "client/mbctl/plan.h"
#include "client/mbctl/settings/naming.h"

struct reload {
	const char *path; /* in a scope */
	const struct source *source;
	struct assignments *assignments;
	struct plan *plan;
	bool is_forced;
};

/* Drops each assignment that is a result, and adds a failure for one that has a secret of it. */
void keep_references(const struct reload *load);
