/* edit --format yaml: a key's own values as a values.yaml. */
#pragma once

#include "client/mbctl/invocation.h"

/* The text to open, in scratch memory. */
const char *values_to_edit(const char *path);

/* Commits the difference between the two files, or exits with the failures. */
void values_commit_edit(const struct invocation *invocation, const char *path,
			const char *base_file, const char *file);
