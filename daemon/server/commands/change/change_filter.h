/* The changes that concern one path, picked from a run of transactions. */
#pragma once

#include "daemon/server/call.h"

struct match {
	struct transaction *transaction;
	size_t *indexes; /* of its changes */
	size_t count;
	const struct change **results; /* that follow from its changes, here or elsewhere */
	size_t result_count;
};

struct change_filter {
	const char *path;
	bool with_inherited;		   /* from the keys above, and from the schema */
	const struct schema *schema;	   /* tells which names a scope can hide; if NULL, any */
	const struct requester *requester; /* who is shown results, or NULL for none */
	struct match *matches;		   /* oldest first */
	size_t count;
	bool has_ancestors; /* some matches are changes above the path */
	bool is_one_key;    /* the keys below do not count */
};

/* True if the transaction concerns the path, and is now the last match. */
bool change_filter_offer(struct change_filter *filter, const struct transaction *transaction);

/*
 * Drops the changes above the path that a nearer key hid at the time. `root` is the tree after
 * the last transaction that was offered.
 */
void change_filter_drop_shadowed(struct change_filter *filter, const struct key *root);

/*
 * Path values are a tree of the path's keys alone, with their values at some moment. They can stand
 * in for `root` above.
 */
struct key *path_values_new(const struct key *root, const char *path);
void path_values_redo(struct key **path_values, const char *path,
		      const struct transaction *transaction);
void path_values_undo(struct key **path_values, const char *path,
		      const struct transaction *transaction);
/* Undoes a run of transactions that is offered oldest first. `done` starts as a bare root. */
void path_values_undo_in_order(struct key **path_values, struct key **done, const char *path,
			       const struct transaction *transaction);

void change_filter_drop_first(struct change_filter *filter, size_t count);
void change_filter_deinit(struct change_filter *filter);

bool match_is_empty(const struct match *match);

/* A transaction with the first `most` of the changes picked. */
void match_render(struct call *call, const struct match *match, size_t most);
