/* The change feed: the latest transactions, and the calls that wait for the next. */
#pragma once

#include "daemon/base/list.h"
#include "daemon/model/transaction.h"

struct call;
struct server;

enum {
	FEED_RECENT = 1024
};

/* Whoever is further behind than `recent` reads the journal, and costs no memory meanwhile. */
struct feed {
	struct transaction *recent[FEED_RECENT]; /* a ring */
	size_t first, count;
	uint64_t bytes;
	uint64_t floor; /* it has every change after this number */

	/* In one array, so that a commit passes a thousand of them in microseconds. */
	struct watcher {
		uint64_t hash; /* of the folded path */
		size_t depth;
		uint64_t *ancestors; /* the hashes of the keys above it, by depth */
		struct call *call;
	} * watchers;
	size_t watcher_count;
	struct link woken;
};

void feed_init(struct server *server);
void feed_deinit(struct feed *feed);

/* As a transaction is published. feed_wake answers the watchers that it concerns. */
void feed_append(struct server *server, const struct transaction *transaction);
bool feed_wake(struct server *server);

/* Has the call go on with `next` after a change near its path, or at its deadline. */
void feed_wait(struct call *call, bool (*next)(struct call *call));
void feed_forget(struct call *call);
void feed_wake_all(struct server *server);

static inline const struct transaction *feed_recent(const struct feed *feed, size_t index)
{
	return feed->recent[(feed->first + index) % FEED_RECENT];
}
