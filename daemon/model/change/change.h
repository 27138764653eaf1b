/*
 * A change set. Every route into the tree ends as one, and the journal, the feed, the log and a
 * diff are views of it. Changes say what is, not what to do, so applying them twice is harmless.
 */
#pragma once

#include "daemon/model/tree/tree.h"

enum change_kind {
	CHANGE_VALUE,
	CHANGE_ADD,    /* one key, before its values and children */
	CHANGE_DELETE, /* one key, after its values and children */
	CHANGE_RENAME, /* a new spelling; for a new name, only a note beside the deletes and adds */
	CHANGE_TOUCH,
};

struct change {
	enum change_kind kind;
	bool implied;		      /* CHANGE_ADD: see struct key */
	const char *path;	      /* neighbours with one path share the pointer */
	struct value *before, *after; /* CHANGE_VALUE: one may be NULL */
	const char *from;	      /* CHANGE_RENAME; and see results.h */
	uint64_t time;		      /* CHANGE_TOUCH */
};

/* All zeroes is an empty set. */
struct changes {
	struct change *items;
	size_t count;
	uint64_t bytes;	    /* about what it takes to hold them */
	int64_t growth;	    /* about what they add to the tree's file */
	int64_t added_keys; /* less those deleted */
	bool redefines;	    /* a scope's definition is among them */
	bool refers;	    /* a reference is set or removed */
};

/* Copies the strings and takes its own references. */
void changes_add(struct changes *changes, struct change change);
void changes_deinit(struct changes *changes);

/* The order of the tree. Zero means that both are about one value, or a key's presence or spelling.
 */
int change_compare_slot(const struct change *a, const struct change *b);
/* Puts changes that are each about another slot in that order. */
void changes_sort(struct changes *changes);

/* Appends the changes that undo `changes`. */
void changes_invert(const struct changes *changes, struct changes *inverse);

/* Whether anything but VOLATILE values changes. */
bool changes_reach_file(const struct changes *changes);

/* Stamps the keys that change with the number and time. */
void changes_apply(const struct changes *changes, struct key **root, uint64_t number,
		   uint64_t time);

/* The value that the tree has in the place of a change's, or NULL. */
const struct value *change_slot_in(const struct change *change, const struct key *tree);
/* Whether the tree is as the change would leave it. */
bool change_is_held(const struct change *change, const struct key *tree);
/* Whether two trees are alike in what the change is about. A spelling never is. */
bool change_agrees_in(const struct change *change, const struct key *one, const struct key *other);

/* For a tree that they were not made from: these make no parent, and delete no content. */
bool change_apply_if_possible(const struct change *change, struct key **root);
void changes_apply_where_possible(const struct changes *changes, struct key **root);

/* A tree can serve as a set of the values and keys that changes concern. It starts as a bare root.
 */
void change_mark(struct key **marks, const struct change *change);
void changes_mark(struct key **marks, const struct changes *changes);
bool change_is_marked(const struct key *marks, const struct change *change);

static inline const struct value *change_value(const struct change *change)
{
	return change->after ? change->after : change->before;
}

static inline bool change_is_definition(const struct change *change)
{
	return change->kind == CHANGE_VALUE && change_value(change)->kind == VALUE_DEFINITION;
}

/* The sums of `added_keys` and `growth` that would build the subtree, and its deepest path. */
struct tree_size {
	uint64_t keys, bytes;
	size_t depth;
};

struct tree_size tree_measure(const struct key *top, const char *path);
uint64_t value_weight(const struct value *value);
