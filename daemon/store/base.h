/* Finding the version that an edited file is compared with. */
#pragma once

#include "daemon/store/edit.h"
#include "daemon/store/store.h"

/* A version's tree, without VOLATILE values. `bytes` is left holding its text. */
struct key *store_read_version(const struct store *store, const struct schema *schema,
			       struct version version, struct buffer *bytes, struct error *error);

/* Fills in the edit's base. VERSION_NOT_FOUND if it has none. */
bool store_find_base(struct store *store, struct edit *edit, struct error *error);

/* The same in a major that is known, whichever the edit's document states or fails to. */
bool store_find_base_in(struct store *store, uint64_t major, struct edit *edit,
			struct error *error);
