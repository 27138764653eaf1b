/* A folder in git: the tree from its root, with one folder for each key. */
#pragma once

#include "client/lib/metabase.h"
#include "client/mbctl/invocation.h"

/* Each returns the exit status. */
int folder_apply(const char *name, const struct invocation *invocation);
int folder_dump(const char *path, const char *name);

/* Has the session answer from the folder, or exits with every mistake in it. */
void folder_open(const char *name, const struct invocation *invocation);

struct folder_problem {
	const char *file;
	mb_problem problem;
};

/* The same, and then gives what its keys lack, in scratch memory. The last has no file. */
const struct folder_problem *folder_check(const char *name, const struct invocation *invocation);
