/* Finds in the journal why memory differs from a file, and undoes an older file's edits. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/*
 * For a file that equals its base and replaces one of an older major: if that one had edits, makes
 * undoing them the edit's differences.
 */
void edit_plan_undo_of_older(const struct store *store, const struct snapshot *snapshot,
			     struct edit *edit);

/* After its commit: whether the edit replaced something that a program was the last to write. */
bool edit_overrode_program(const struct store *store, const struct snapshot *snapshot,
			   const struct edit *edit);

/*
 * Of the changes that a start is about to make, those that undo what a program was the last to
 * write, turned round. What is in `seen`, which may be NULL, the file's author has changed
 * knowingly.
 */
void edit_find_dropped_writes(const struct store *store, const struct snapshot *snapshot,
			      const struct changes *changes, const struct key *seen,
			      struct changes *found);

enum writers {
	WRITERS_ANY,
	WRITERS_FILES,	     /* all but programs */
	WRITERS_OLDER_FILES, /* edits of files that have an older major than this one */
};

/* The changes from the file to memory that the edit will leave, and that those writers made. */
void edit_find_disagreements(const struct store *store, const struct snapshot *snapshot,
			     const struct edit *edit, enum writers writers, struct changes *found);
