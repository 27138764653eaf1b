/*
 * The tree of keys. A tree is a reference to its root, and trees share whatever they have in
 * common: a snapshot is key_ref(root), and a change copies only the keys on its path that
 * someone else can see. A snapshot may be read, changed and released on any thread.
 */
#pragma once

#include "daemon/model/tree/key.h"
#include "daemon/model/tree/path.h"

const struct key *tree_find(const struct key *root, const char *path);

/* Like tree_find, and replaces `out` with the path of the key found, as the keys spell it. */
const struct key *tree_spell(const struct key *root, const char *path, struct buffer *out);

/* The key at `path`, ready to change. tree_edit gives NULL where tree_make adds keys. */
struct key *tree_edit(struct key **root, const char *path);
struct key *tree_make(struct key **root, const char *path);

/* Puts the values and children of `key` at `path`. A key that is there keeps its spelling. */
void tree_put(struct key **root, const char *path, const struct key *key);
bool tree_remove(struct key **root, const char *path);

/* Like tree_put, but what is there stays unless `key` has a value in its place. */
void tree_overlay(struct key **root, const char *path, const struct key *key);

/* Gives the key at `path` the spelling that the path has. */
void tree_respell(struct key **root, const char *path);

/* A tree without the values that `unwanted` picks. It shares all that it can with `top`. */
struct key *tree_without(const struct key *top, bool (*unwanted)(const struct value *value));

/* The keys from the root down a path, as far as they exist. */
struct lineage {
	const struct key *keys[PATH_MOST_DEPTH + 1];
	size_t count;
	bool complete;
};

void lineage_find(struct lineage *lineage, const struct key *root, const char *path);

/* Replaces `out` with the path of keys[index], as the keys spell it. */
void lineage_path(const struct lineage *lineage, size_t index, struct buffer *out);

/* Visits keys in tree order until the visitor returns false, which is then the result. */
typedef bool key_visitor(void *context, const char *path, const struct key *key);

bool tree_walk(const struct key *top, const char *path, key_visitor *visit, void *context);

/* The same, from the key that follows `after`, a path at or below `path` that need not exist. */
bool tree_walk_after(const struct key *top, const char *path, const char *after, key_visitor *visit,
		     void *context);
