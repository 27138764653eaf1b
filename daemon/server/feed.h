/* The change feed: the latest transactions, and the calls that wait for the next. */
#pragma once

#include "daemon/base/list.h"
#include "daemon/model/transaction.h"

/* A call that waits for a change near a path. */
struct watcher {
	struct link link; /* among those that are woken */
	uint64_t number;  /* once woken: nothing up to this change concerned it */
	void (*resume)(struct watcher *watcher);
};

enum {
	FEED_RECENT = 1024,
	LARGE_CHANGE_COUNT = 2000, /* more than these are too many to go through on the loop */
};

/* Whoever is further behind than `recent` reads the journal, and costs no memory meanwhile. */
struct feed {
	struct transaction *recent[FEED_RECENT]; /* a ring */
	size_t first, count;
	uint64_t bytes;
	uint64_t floor; /* it has every change after this number */

	/* In one array, so that a commit passes a thousand of them in microseconds. */
	struct watched {
		uint64_t hash; /* of the folded path */
		size_t depth;
		uint64_t *ancestors; /* the hashes of the keys above it, by depth */
		struct watcher *watcher;
	} * watchers;
	size_t watcher_count;
	struct link woken;
};

void feed_init(struct feed *feed, uint64_t number);
void feed_deinit(struct feed *feed);

/* As a transaction is published. The watchers that it concerns are woken. */
void feed_append(struct feed *feed, const struct transaction *transaction);
/* Resumes one watcher that was woken. False if there is none. */
bool feed_resume_next(struct feed *feed);

void feed_wait(struct feed *feed, struct watcher *watcher, const char *path);
/* These give `number` as the latest change. */
void feed_wake(struct feed *feed, struct watcher *watcher, uint64_t number);
void feed_wake_all(struct feed *feed, uint64_t number);
void feed_forget(struct feed *feed, struct watcher *watcher);

static inline const struct transaction *feed_recent(const struct feed *feed, size_t index)
{
	return feed->recent[(feed->first + index) % FEED_RECENT];
}
