/* Finding the version that an edited file is compared with. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* A version's tree, without VOLATILE values. `bytes` is left holding its text. */
struct key *store_read_version(const struct store *store, const struct schema *schema,
			       struct version version, struct buffer *bytes, struct error *error);

/* The same, with what is a secret today read as one. */
struct key *store_read_base(const struct store *store, const struct snapshot *today,
			    struct version version, struct buffer *bytes, struct error *error);

/* By which a version has to be read to be compared with the edit. */
struct xml_context store_base_context(const struct store *store, const struct edit *edit);

/* Fills in the edit's base. VERSION_NOT_FOUND if it has none. */
bool store_find_base(struct store *store, struct edit *edit, struct error *error);

/* The same in a major that is known, whichever the edit's document states or fails to. */
bool store_find_base_in(struct store *store, uint64_t major, struct edit *edit,
			struct error *error);
