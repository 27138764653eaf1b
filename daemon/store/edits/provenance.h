/*
 * Where a file came from, and why memory differs from it. Comparing a file with its base finds an
 * editor's changes, but a file from git, a template or another machine may have none and still
 * mean something. The versions in the history and the journal tell these cases apart.
 */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* A version of the edit's major. False if it cannot be read. */
bool edit_read_minor(const struct store *store, const struct edit *edit, uint64_t minor,
		     struct document *document);
/* The ChangeNumber that a version's file states, or 0 if it cannot be read. */
uint64_t version_change_number(const struct store *store, const struct edit *edit);
void file_state_note_accepted(struct file_state *files, uint64_t major, uint64_t change_number);
/* Whether the file has a ChangeNumber that this daemon never wrote with that major. */
bool edit_is_from_elsewhere(const struct store *store, const struct edit *edit);
bool edit_equals_earlier_minor(const struct store *store, const struct edit *edit);
