/*
 * The tree of keys. A tree is a reference to its root, and trees share whatever they have in
 * common: a snapshot is key_ref(root), and a change copies only the keys on its path that
 * someone else can see. A snapshot may be read, changed and released on any thread.
 */
#pragma once

#include "daemon/model/path.h"
#include "daemon/model/value.h"

struct children;

struct key {
	atomic_uint references;
	uint32_t value_count;
	struct value **values; /* in value_compare_slot order */
	struct children *children;
	uint64_t changed; /* the last change number that touched this key itself */
	uint64_t time;	  /* when, in microseconds since 1970 */
	uint32_t id_bits; /* id_bit of each value, so that inheritance can pass a key unread */
	uint16_t name_size;
	bool implied; /* the file names it only as the parent of other keys */
	char name[];
};

static inline uint32_t id_bit(uint32_t id)
{
	return 1U << (id * 0x9e3779b1U >> 27);
}

struct key *key_new(struct span name); /* a root's name is empty */
struct key *key_ref(const struct key *key);
void key_unref(struct key *key);
void key_release(struct key **key); /* for CLEANUP */

static inline struct span key_name(const struct key *key)
{
	return (struct span){ key->name, key->name_size };
}

/* A key with the same values and children under another name. */
struct key *key_copy(const struct key *key, struct span name);

static inline bool key_has_content(const struct key *key)
{
	return key && (key->value_count > 0 || key->children);
}

const struct key *key_child(const struct key *key, struct span name);
size_t key_child_count(const struct key *key);
const struct value *key_property(const struct key *key, uint32_t id);
const struct value *key_slot(const struct key *key, const struct value *like);
bool key_same_values(const struct key *a, const struct key *b);

/* These change a key that no other tree holds: a new one, or one from key_own or tree_edit. */
struct key *key_own(struct key **key);
void key_set(struct key *key, const struct value *value);
bool key_unset(struct key *key, const struct value *like);
void key_adopt_values(struct key *key, struct value *const *sorted, size_t count); /* and refs */
void key_share_values(struct key *key, const struct key *source);
void key_put_child(struct key *key, struct key *child);	       /* takes the reference; replaces */
struct key *key_edit_child(struct key *key, struct span name); /* NULL if there is none */
bool key_remove_child(struct key *key, struct span name);
void key_remove_children(struct key *key);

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

/* The effective value at the path, and the index of the key that sets it. */
const struct value *lineage_inherit(const struct lineage *lineage, uint32_t id, size_t *origin);

/* Sets every effective property of the path on `key`, which nothing else holds. */
void lineage_gather(const struct lineage *lineage, struct key *key);

/* Replaces `out` with the path of keys[index], as the keys spell it. */
void lineage_path(const struct lineage *lineage, size_t index, struct buffer *out);

/* Visits keys in tree order until the visitor returns false, which is then the result. */
typedef bool key_visitor(void *context, const char *path, const struct key *key);

bool tree_walk(const struct key *top, const char *path, key_visitor *visit, void *context);

/* The same, from the key that follows `after`, a path at or below `path` that need not exist. */
bool tree_walk_after(const struct key *top, const char *path, const char *after, key_visitor *visit,
		     void *context);
