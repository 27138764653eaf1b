/* The daemon's side of protocol/path.h: paths that are checked, and copies of them. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/base/limits.h"
#include "protocol/path.h"

bool name_check(struct span name, const struct limits *limits, struct error *error);

/* Checks `relative`, as a user typed it, and puts it below `base` in `out`, a C string. */
bool path_resolve(const char *base, struct span relative, const struct limits *limits,
		  struct buffer *out, struct error *error);

/* The root is its own parent. The caller frees the result. */
char *path_parent(const char *path);

/* Folded and ending in a slash, so that an ancestor is a plain prefix. The caller frees it. */
char *path_fold(const char *path);
/* The same, into as many bytes as path_fold_room gives. */
char *path_fold_into(char *folded, const char *path);
size_t path_fold_room(const char *path);
