/* Paths of keys in one form, "/LM/W3SVC" or "/". Results are in scratch memory. */
#pragma once

#include <stdbool.h>

const char *key_normalize(const char *typed);
bool key_is_root(const char *path);
const char *key_name(const char *path);

/* The root is its own parent. */
const char *key_parent(const char *path);

/* `relative` may start with a slash. */
const char *key_join(const char *base, const char *relative);

/* The same for all spellings of a key. */
const char *key_fold(const char *path);

/* The path relative to `ancestor`, "/" for the same key, or NULL if it lies elsewhere. */
const char *key_below(const char *ancestor, const char *path);

/* `a` may be NULL. */
const char *key_common_ancestor(const char *a, const char *b);
