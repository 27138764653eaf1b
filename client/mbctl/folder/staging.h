/* Loads a folder into a private daemon, which checks it, and can answer from it afterwards. */
#pragma once

#include "client/mbctl/folder/scan.h"
#include "client/mbctl/plan.h"

/* For one top key. All zeroes is for a folder that is only to be read. */
struct destination {
	const struct node *schema; /* of the scope that the key is in there, or NULL */
	struct plan *plan; /* gets the operations that make that daemon equal to the folder */
};

/* Where the files have references, parents first. In scratch memory. */
struct written_references {
	const struct written_reference {
		const char *path, *name;
		struct place place;
	} * items;
	size_t count;
};

/*
 * Leaves the session with that daemon, or exits with every mistake. `destinations` is NULL, or has
 * one for each top key. Unless `needs_secrets`, they may be left out, with a notice.
 */
struct written_references folder_stage(const struct folder *folder,
				       const struct invocation *invocation,
				       const struct destination *destinations, bool needs_secrets);
