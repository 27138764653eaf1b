/* Paths of keys in one form, "/apps/shop" or "/". Results are in scratch memory. */
#pragma once

#include <metabase.h>
#include <stdbool.h>

const char *key_normalize(const char *typed);
bool key_is_root(const char *path);
const char *key_name(const char *path);

/* The root is its own parent. */
const char *key_parent(const char *path);

/* That many levels up, or else the root. */
const char *key_ancestor(const char *path, uint64_t levels);

/* `relative` may start with a slash. */
const char *key_join(const char *base, const char *relative);

/* The same for all spellings of a key. */
const char *key_fold(const char *path);

/* The path relative to `ancestor`, "/" for the same key, or NULL if it lies elsewhere. */
const char *key_below(const char *ancestor, const char *path);

/* A key that exists and is spelled much like this missing one, or NULL. */
const char *key_suggest(mb_client *client, const char *path);
