/*
 * What a transaction was planned from: a tree that marks each value which it has read or changed,
 * each definition that it changes, and their keys. Adding to a set that is NULL does nothing.
 */
#pragma once

#include "daemon/model/change/snapshot.h"

/* How much of a key was read. */
enum read_extent {
	READ_PRESENCE = 0,
	READ_KEY = 1 << 0,   /* that nothing has changed the key itself */
	READ_NAMES = 1 << 1, /* which keys and values there are, in it and below */
	READ_SUBTREE = 1 << 2,
};

void read_set_add_key(struct key **reads, const char *path, enum read_extent extent);
void read_set_add_value(struct key **reads, const char *path, const struct value *value);
/* The keys and values of `top`, as if that were at the path. */
void read_set_add_tree(struct key **reads, const char *path, const struct key *top);
void read_set_add_changes(struct key **reads, const struct changes *changes);
/* What an edit asks for, which may be so already. */
void read_set_add_edit(struct key **reads, const struct changes *differences);

/*
 * Whether the plan would be the same from `after` as from `before`. False if that is unclear.
 * `schema` is the one that the plan brings, or NULL.
 */
bool read_set_holds(const struct key *reads, const struct schema *schema,
		    const struct snapshot *before, const struct snapshot *after);
