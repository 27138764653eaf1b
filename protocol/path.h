/*
 * Key names and paths. A path is a C string in one form: "/LM/W3SVC", or "/". Only what a user
 * typed may have backslashes or spare separators. Names keep their case and compare without it.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

/* Orders names by their case-folded UTF-8. */
int name_compare(struct span a, struct span b);

/* The first sixteen folded bytes, as two numbers that order like the name. */
struct name_prefix {
	uint64_t high, low;
};

struct name_prefix name_prefix(struct span name);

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

/* What follows `ancestor` in `path`: "" for the same key, "/ROOT" below it, NULL elsewhere. */
const char *path_below(const char *ancestor, const char *path);

/* Tree order: name by name, parents first. */
int path_compare(const char *a, const char *b);

/* Whether one folded path is the other or lies above it. */
bool path_folded_overlap(const char *a, const char *b);

static inline bool path_is_separator(char byte)
{
	return byte == '/' || byte == '\\';
}

/* As path_next(), for a path as a user typed it. */
static inline bool path_next_typed(struct span *rest, struct span *name)
{
	size_t start = 0, end;

	while (start < rest->size && path_is_separator(rest->data[start]))
		start++;
	if (start == rest->size)
		return false;
	for (end = start; end < rest->size && !path_is_separator(rest->data[end]);)
		end++;
	*name = (struct span){ rest->data + start, end - start };
	*rest = (struct span){ rest->data + end, rest->size - end };
	return true;
}

/* Appends each name of a typed path, unchecked. */
void path_push_typed(struct buffer *path, struct span typed);

/* These two give the start of their first argument. The root is its own parent. */
struct span path_parent_span(const char *path);
struct span path_common_ancestor(const char *a, const char *b);

/* Writes the form that all spellings of a path share, and returns the place of its NUL. */
char *path_write_folded(char *out, const char *path);
size_t path_folded_room(const char *path);
