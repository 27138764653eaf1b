/* What is known of a guard whether or not it is connected, and so outlasts a stop. */
#pragma once

#include "daemon/model/change/snapshot.h"

enum {
	GUARD_NAME_MOST_BYTES = 255
};

struct guard_record {
	uint64_t id; /* for this run only */
	char *name;  /* or NULL */
	char *path;
	char *key;	   /* what it reads: `path`, or a key below that may be missing */
	bool is_node_only; /* it does not read the keys below that */
	uint64_t timeout_ms;
	struct author author; /* of its latest connection */
	bool is_away;
};

struct guard_record guard_record_copy(const struct guard_record *record);
void guard_record_deinit(struct guard_record *record);

/* Appends "the guard nginx of /web". */
void guard_record_describe(const struct guard_record *record, struct buffer *out);

/* Its key or, if the tree lacks that, the nearest above, up to its path. The caller frees it. */
char *guard_record_nearest(const struct guard_record *record, const struct key *tree);

/* `after` was made from `before`. */
bool guard_record_sees_change(const struct guard_record *record, const struct snapshot *before,
			      const struct snapshot *after, const struct changes *results);
bool guard_record_sees_results(const struct guard_record *record, const struct key *tree,
			       const struct changes *results);

/* Immutable once shared; references are safe on any thread. NULL is an empty list. */
struct guard_list {
	atomic_uint references;
	struct guard_record *items;
	size_t count;
};

#define EACH_GUARD_RECORD(record, list) \
	for (const struct guard_record *record = (list) ? (list)->items : NULL; \
	     record && record < (list)->items + (list)->count; record++)

void guard_list_add(struct guard_list **list, struct guard_record record); /* takes the record */
struct guard_list *guard_list_ref(const struct guard_list *list);
void guard_list_release(struct guard_list **list);
