/* The new text of a rendered file, in a file beside it, until it has been checked. */
#pragma once

#include "client/mbctl/failure.h"

#include <sys/stat.h>

struct candidate {
	const char *file; /* the one to replace, with links followed */
	char *name;	  /* absolute; NULL once it is gone */
	int fd;		  /* locked, which tells it from one that a killed mbctl left */
	struct candidate *next;
};

/* Whether the file holds just this text. */
bool file_holds(const char *file, struct span text);

/* A command may take a relative name from a folder of its own, as nginx does. */
const char *file_absolute(const char *file);

/* Removes the candidates for it that a killed mbctl has left. They may hold secrets. */
void file_remove_leftovers(const char *file);

/* The name of a hidden file beside it, which notes something of that kind about it. */
const char *file_marker(const char *file, const char *kind);

/* Who may read the new text. */
struct readers {
	mode_t mode; /* as the user gave it, or 0 */
	bool has_secrets;
};

/* False if the file would show a secret to anyone but its owner, and no mode was given. */
bool file_may_take(const char *file, struct readers readers);

/* For a file that has its text already. A mode of 0 changes nothing. */
bool file_set_mode(const char *file, mode_t mode, bool *changed);

/* With the file's owner, ACL and mode, unless one is given. A new file with secrets is private. */
bool candidate_write(struct candidate *candidate, const char *file, struct span text,
		     struct readers readers);

/* Syncs it, and puts it in the file's place. */
bool candidate_install(struct candidate *candidate);

/* Removes it unless it has been installed. */
void candidate_deinit(struct candidate *candidate);

/* The same for all that there are. Safe in a signal handler. */
void candidate_remove_all(void);
