/* Versions as trees: the base that an edited file is compared with, and the minors before it. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* A version's tree, without VOLATILE values. `bytes` is left holding its text. */
struct key *store_read_version(const struct store *store, const struct schema *schema,
			       struct version version, struct buffer *bytes, struct error *error);
/* The same, with what is a secret today read as one. */
struct key *store_read_base(const struct store *store, const struct snapshot *today,
			    struct version version, struct buffer *bytes, struct error *error);
/* The ChangeNumber that a version's file states, or 0 if it cannot be read. */
uint64_t store_version_number(const struct store *store, const struct schema *schema,
			      struct version version);

/* Fills in the edit's base. VERSION_NOT_FOUND if it has none. */
bool store_find_base(const struct store *store, struct edit *edit, struct error *error);
/* The same in a major that is known, whichever the edit's document states or fails to. */
bool store_find_base_in(const struct store *store, uint64_t major, struct edit *edit,
			struct error *error);

/* A version of the edit's major. False if it cannot be read. */
bool edit_read_minor(const struct store *store, const struct edit *edit, uint64_t minor,
		     struct document *document);
bool edit_equals_earlier_minor(const struct store *store, const struct edit *edit);

void file_state_note_accepted(struct file_state *files, uint64_t major, uint64_t change_number);
/* Whether the file has a ChangeNumber that this daemon never wrote with that major. */
bool edit_is_from_elsewhere(const struct store *store, const struct edit *edit);
