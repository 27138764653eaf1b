/* A configuration as environment variables. */
#pragma once

#include "client/mbctl/programs/view.h"

/* Appends NAME=VALUE and a NUL for each setting, unless a program cannot be given them. */
bool environment_make(const struct view *view, const char *prefix, struct buffer *variables);

/* Ours with those variables, which it points into, for execve. In scratch memory. */
char **environment_with(const struct buffer *variables);

bool environment_prefix_is_valid(const char *prefix);
