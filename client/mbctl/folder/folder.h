/* A folder in git: the tree from its root, with one folder for each key. */
#pragma once

#include "client/mbctl/invocation.h"

/* Each returns the exit status. */
int folder_apply(const char *name, const struct invocation *invocation);
int folder_dump(const char *path, const char *name);

/* Has the session answer from the folder, or exits with every mistake in it. */
void folder_open(const char *name, const struct invocation *invocation);
