/* The new text of a rendered file, in a file beside it, until it has been checked. */
#pragma once

#include "client/mbctl/programs/trouble.h"

struct candidate {
	const char *file; /* the one to replace, with links followed */
	char *name;	  /* absolute; NULL once it is gone */
	int fd;
};

/* Whether the file holds just this text. */
bool file_holds(const char *file, struct span text);

/* The name of the hidden file beside it which says that it was replaced, but not yet reloaded. */
const char *file_reload_marker(const char *file);

/* It gets the mode, owner and ACL of the file. If that is new, `is_private` decides the mode. */
bool candidate_write(struct candidate *candidate, const char *file, struct span text,
		     bool is_private, struct trouble *trouble);

/* Syncs it, and puts it in the file's place. */
bool candidate_install(struct candidate *candidate, struct trouble *trouble);

/* Removes it unless it has been installed. */
void candidate_deinit(struct candidate *candidate);

/* The same for whichever there is. Safe in a signal handler. */
void candidate_remove_current(void);
