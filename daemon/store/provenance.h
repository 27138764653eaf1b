/*
 * Where a file came from, and why memory differs from it. Comparing a file with its base finds an
 * editor's changes, but a file from git, a template or another machine may have none and still
 * mean something. The versions in the history and the journal tell these cases apart.
 */
#pragma once

#include "daemon/store/store.h"

/* provenance.c: from the history. */

/* The ChangeNumber that a version's file states, or 0 if it cannot be read. */
uint64_t version_change_number(const struct store *store, const struct edit *edit);
void file_state_note_accepted(struct file_state *files, uint64_t major, uint64_t change_number);
/* Whether the file has a ChangeNumber that this daemon never wrote with that major. */
bool edit_is_from_elsewhere(const struct store *store, const struct edit *edit);
bool edit_equals_earlier_minor(const struct store *store, const struct edit *edit);

/* take_back.c: from the journal. */

/*
 * For a file that equals its base and replaces one of an older major: if that one had edits, makes
 * undoing them the edit's differences.
 */
void edit_plan_take_back(const struct store *store, const struct snapshot *snapshot,
			 struct edit *edit);

/* After its commit: whether the edit replaced something that a program was the last to write. */
bool edit_overrode_program(const struct store *store, const struct snapshot *snapshot,
const struct edit *edit);

enum writers {
	WRITERS_ANY,
	WRITERS_FILES,	     /* all but programs */
	WRITERS_OLDER_FILES, /* edits of files that have an older major than this one */
};

/* The changes from the file to memory that the edit will leave, and that those writers made. */
void edit_find_disagreements(const struct store *store, const struct snapshot *snapshot,
			     const struct edit *edit, enum writers writers, struct changes *found);
