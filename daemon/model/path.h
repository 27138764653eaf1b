/*
 * Key names and paths. Inside the daemon a path is a C string in one form: "/LM/W3SVC", or "/".
 * Names keep their case and compare without regard to it.
 */
#pragma once

#include "daemon/base/error.h"
#include "daemon/base/limits.h"

/* Orders names by their case-folded UTF-8. */
int name_compare(struct span a, struct span b);

/* The first sixteen folded bytes, as two numbers that order like the name. */
struct name_prefix {
	uint64_t high, low;
};

struct name_prefix name_prefix(struct span name);

bool name_check(struct span name, const struct limits *limits, struct error *error);

/* Checks `relative`, as a user typed it, and puts it below `base` in `out`, a C string. */
bool path_resolve(const char *base, struct span relative, const struct limits *limits,
		  struct buffer *out, struct error *error);

/* Takes the next name off the front of `*rest`. */
static inline bool path_next(const char **rest, struct span *name)
{
	const char *start = *rest + (**rest == '/'), *end = start;

	while (*end && *end != '/')
		end++;
	*name = (struct span){ start, (size_t)(end - start) };
	*rest = end;
	return end > start;
}

/* Appends a name, leaving a C string, and returns the size to give path_pop. */
size_t path_push(struct buffer *path, struct span name);
void path_pop(struct buffer *path, size_t size);

size_t path_depth(const char *path);
struct span path_last_name(const char *path);

/* The root is its own parent. The caller frees the result. */
char *path_parent(const char *path);

/* What follows `ancestor` in `path`: "" for the same key, "/ROOT" below it, NULL elsewhere. */
const char *path_below(const char *ancestor, const char *path);

/* Tree order: name by name, parents first. */
int path_compare(const char *a, const char *b);

/* Folded and ending in a slash, so that an ancestor is a plain prefix. The caller frees it. */
char *path_fold(const char *path);

/* Whether one folded path is the other or lies above it. */
bool path_folded_overlap(const char *a, const char *b);
