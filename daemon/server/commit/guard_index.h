/* Finds the guards that a transaction may concern, without looking at any other. */
#pragma once

#include "daemon/base/list.h"
#include "daemon/model/change/change.h"

struct guard_index;

/* A guard's place in the index. All zeroes is none. */
struct index_entry {
	struct link link;
	struct guard_index *node;
};

struct guard_index *guard_index_new(void);
void guard_index_free(struct guard_index *index); /* once it has no entries */

/* Changes at or above the path then find the entry, and unless `is_node_only` those below too. */
void guard_index_put(struct guard_index *index, struct index_entry *entry, const char *path,
		     bool is_node_only);
void guard_index_remove(struct index_entry *entry);

/* Whether a change at this path would find any. */
bool guard_index_is_near(const struct guard_index *index, const char *path);

/* Calls `found` once for each entry that any of the changes finds. */
void guard_index_find(struct guard_index *index, const struct changes *changes,
		      void (*found)(void *context, struct index_entry *entry), void *context);
