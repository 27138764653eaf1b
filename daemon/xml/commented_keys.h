/*
 * Comments that hold a commented-out key. Wherever one stands, it belongs to that key's parent, or
 * to the nearest ancestor that exists. One that stands inside a key's element belongs to that key.
 */
#pragma once

#include "daemon/model/tree/tree.h"
#include "daemon/xml/scan.h"

struct commented_key {
	char *text;	/* as in a VALUE_COMMENT */
	char *owner;	/* a path */
	char *path;	/* of the first key in the text */
	bool is_pinned; /* to `owner`, though its text names another, as after a move or a copy */
	bool placed;	/* for the writer */
};

/* All zeroes is an empty list. */
struct commented_keys {
	struct commented_key *items;
	size_t count;
};

void commented_keys_deinit(struct commented_keys *keys);

/* Adds a raw comment that comments_extract_keys picked. With no `owner`, its text decides. */
void commented_keys_add(struct commented_keys *keys, struct span raw, const struct key *root,
			const char *owner);

/* Gives each to its owner, unless that had it already. */
void commented_keys_store(struct commented_keys *keys, struct key **root);

/* Lists those of the subtree, by owner and then by text. */
void commented_keys_gather(struct commented_keys *keys, const struct key *root, const char *top);

/* A new reference to the tree, in which no neighbour below `top` holds one, as in stored trees. */
struct key *commented_keys_settle(const struct key *root, const char *top);

int commented_key_compare(const void *left, const void *right);
