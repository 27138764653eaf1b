/* The change feed: the latest transactions, and the calls that wait for the next. */
#pragma once

#include "daemon/base/list.h"
#include "daemon/model/change/transaction.h"

/* A watcher's place in the feed's index, under its own path or that of an ancestor. */
struct watch_entry {
	struct link link;
	uint64_t hash; /* of the folded path */
	struct watcher *watcher;
};

/* A call that waits for a change near a path. */
struct watcher {
	struct link link; /* among those that wait, or those that are woken */
	const char *path;
	struct watch_entry *entries; /* by depth, while it waits */
	size_t depth;
	uint64_t number; /* once woken: nothing up to this change concerned it */
	void (*resume)(struct watcher *watcher);
};

enum {
	FEED_RECENT = 1024,
	FEED_BUCKETS = 1024,
};

/* Whoever is further behind than `recent` reads the journal, and costs no memory meanwhile. */
struct feed {
	struct transaction *recent[FEED_RECENT]; /* a ring */
	size_t first, count;
	uint64_t bytes;
	uint64_t floor; /* it has every change after this number */

	/* So a change costs a few look-ups, however many watch other keys. */
	struct link at[FEED_BUCKETS], below[FEED_BUCKETS];
	struct link waiting, woken;
	size_t watcher_count;
};

void feed_init(struct feed *feed, uint64_t number);
void feed_deinit(struct feed *feed);

/* Frees ahead of time what this many more transactions would push out. */
void feed_make_room(struct feed *feed, size_t count);
/* As a transaction is published. The watchers that it concerns are woken. */
void feed_append(struct feed *feed, const struct transaction *transaction);
/* Before that, for a batch that may hold a large transaction: wakes by comparing the two trees. */
void feed_wake_changed(struct feed *feed, const struct key *before, const struct key *after,
		       uint64_t number);
/* Resumes one watcher that was woken. False if there is none. */
bool feed_resume_next(struct feed *feed);

/* The path must last until the watcher is woken. */
void feed_wait(struct feed *feed, struct watcher *watcher, const char *path);
/* These give `number` as the latest change. */
void feed_wake(struct feed *feed, struct watcher *watcher, uint64_t number);
void feed_wake_all(struct feed *feed, uint64_t number);
void feed_forget(struct feed *feed, struct watcher *watcher);

static inline const struct transaction *feed_recent(const struct feed *feed, size_t index)
{
	return feed->recent[(feed->first + index) % FEED_RECENT];
}
