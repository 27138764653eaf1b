/* The heads of the entries that have been trimmed from a share's log. */
#pragma once

#include "client/mbshare/layout.h"

/* Before the log is trimmed up to that entry. */
bool past_extend(struct worker *worker, uint64_t last);

/* The first key of those that are kept once the log is trimmed so far. */
struct key past_oldest_key(const struct worker *worker, uint64_t last);

/* Appends the head that etcd's history had at that sequence number, if it is known and another. */
bool past_find_fork(struct worker *worker, const struct share_position *mine, struct buffer *head);
