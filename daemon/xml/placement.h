/* Where a new file has its commented-out keys: where they were, or where the key would stand. */
#pragma once

#include "daemon/xml/commented_keys.h"
#include "daemon/xml/splice.h"

/* Starts as all zeroes but for the first three. */
struct placement {
	struct splicer *splicer;
	const struct key *root;
	struct commented_keys keys; /* that the new file needs, from commented_keys_gather */

	struct commented_key *missing; /* copies that own nothing, in tree order */
	size_t missing_count, added;
};

void placement_deinit(struct placement *placement);

/* Whether the element has a comment inside that stays. */
bool placement_needs(const struct placement *placement, const struct element *element);

/* Keeps or removes raw comments of the previous file, which are inside `owner` unless it is NULL.
 */
void placement_revise(struct placement *placement, const struct spans *comments, const char *owner);

/* A copy of the key that has its unplaced pinned ones among its inside comments; NULL if it has
 * none. */
struct key *placement_fill(struct placement *placement, const char *path, const struct key *key);

/* Once all of the previous file is revised. */
void placement_list_missing(struct placement *placement);

/* Adds the missing ones after `at`, as far as the key at `path`; or all of them, for NULL. */
void placement_add(struct placement *placement, const char *path, const char *at);
