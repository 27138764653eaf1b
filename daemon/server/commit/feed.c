/* Keeps the latest transactions, and finds the watchers that each may concern. */
#include "daemon/server/commit/feed.h"

#include "daemon/base/memory.h"
#include "daemon/model/reference/results.h"
#include "daemon/server/state.h"
#include "protocol/text.h"

static const uint64_t most_recent_bytes = 512 * KIB;

void feed_init(struct feed *feed, uint64_t number)
{
	feed->floor = number;
	list_init(&feed->waiting);
	list_init(&feed->woken);
	for (size_t i = 0; i < FEED_BUCKETS; i++) {
		list_init(&feed->at[i]);
		list_init(&feed->below[i]);
	}
}

static uint64_t bytes_of(const struct transaction *transaction)
{
	return transaction_bytes(transaction) + transaction->results.bytes;
}

static void drop_oldest(struct feed *feed)
{
	struct transaction *oldest = feed->recent[feed->first];

	feed->floor = oldest->number;
	feed->bytes -= bytes_of(oldest);
	feed->first = (feed->first + 1) % FEED_RECENT;
	feed->count--;
	transaction_unref(oldest);
}

void feed_deinit(struct feed *feed)
{
	while (feed->count > 0)
		drop_oldest(feed);
}

void feed_make_room(struct feed *feed, size_t count)
{
	while (feed->count > 0 && feed->count + count > FEED_RECENT)
		drop_oldest(feed);
}

/* Fills in a hash for the path and for each key above it, and gives its depth. */
static size_t hash_lineage(const char *path, uint64_t hashes[PATH_MOST_DEPTH + 1])
{
	CLEANUP(memory_release) char *folded = path_fold(path);
	const char *rest = folded;
	size_t depth = 0;

	hashes[0] = 0;
	for (struct span name; depth < PATH_MOST_DEPTH && path_next(&rest, &name); depth++)
		hashes[depth + 1] = hashes[depth] * 0x100000001b3 + text_hash(name);
	return depth;
}

void feed_wait(struct feed *feed, struct watcher *watcher, const char *path)
{
	uint64_t hashes[PATH_MOST_DEPTH + 1];

	watcher->path = path;
	watcher->depth = hash_lineage(path, hashes);
	watcher->entries = memory_new((watcher->depth + 1) * sizeof(struct watch_entry));
	for (size_t i = 0; i <= watcher->depth; i++) {
		struct link *index = i == watcher->depth ? feed->at : feed->below;

		watcher->entries[i] = (struct watch_entry){ .hash = hashes[i], .watcher = watcher };
		list_append(&index[hashes[i] % FEED_BUCKETS], &watcher->entries[i].link);
	}
	list_append(&feed->waiting, &watcher->link);
	feed->watcher_count++;
}

void feed_wake(struct feed *feed, struct watcher *watcher, uint64_t number)
{
	if (!watcher->entries)
		return;
	for (size_t i = 0; i <= watcher->depth; i++)
		list_remove(&watcher->entries[i].link);
	free(watcher->entries);
	watcher->entries = NULL;
	watcher->number = number;
	list_remove(&watcher->link);
	list_append(&feed->woken, &watcher->link);
	feed->watcher_count--;
}

void feed_wake_all(struct feed *feed, uint64_t number)
{
	while (!list_empty(&feed->waiting))
		feed_wake(feed, CONTAINER_OF(feed->waiting.next, struct watcher, link), number);
}

/* Waking removes all of a watcher's entries, and another may be the next in this very bucket. */
static void wake_indexed(struct feed *feed, struct link *index, uint64_t hash, uint64_t number)
{
	struct link *bucket = &index[hash % FEED_BUCKETS];
	struct link passed;

	list_init(&passed);
	for (struct link *link; (link = list_take(bucket));) {
		const struct watch_entry *entry = CONTAINER_OF(link, struct watch_entry, link);

		if (entry->hash == hash)
			feed_wake(feed, entry->watcher, number);
		else
			list_append(&passed, link);
	}
	list_splice(bucket, &passed);
}

static bool is_indexed(const struct link *index, uint64_t hash)
{
	LIST_EACH (link, &index[hash % FEED_BUCKETS])
		if (CONTAINER_OF(link, struct watch_entry, link)->hash == hash)
			return true;
	return false;
}

static void wake_near(struct feed *feed, const char *path, uint64_t number)
{
	uint64_t hashes[PATH_MOST_DEPTH + 1];
	size_t depth = hash_lineage(path, hashes);

	for (size_t i = 0; i <= depth; i++)
		if (is_indexed(feed->at, hashes[i]))
			wake_indexed(feed, feed->at, hashes[i], number);
	if (is_indexed(feed->below, hashes[depth]))
		wake_indexed(feed, feed->below, hashes[depth], number);
}

/* A subtree that nothing has touched is the same pointer in both trees. */
static bool differs_near(const struct key *before, const struct key *after, const char *path)
{
	struct span name;

	while (before != after) {
		if (!before || !after || before->changed != after->changed ||
		    !path_next(&path, &name))
			return true;
		before = key_child(before, name);
		after = key_child(after, name);
	}
	return false;
}

void feed_wake_changed(struct feed *feed, const struct key *before, const struct key *after,
		       uint64_t number)
{
	LIST_EACH_SAFE (link, &feed->waiting) {
		struct watcher *watcher = CONTAINER_OF(link, struct watcher, link);

		if (differs_near(before, after, watcher->path))
			feed_wake(feed, watcher, number);
	}
}

static void wake_near_each(struct feed *feed, const struct changes *changes, uint64_t number)
{
	for (size_t i = 0; i < changes->count && feed->watcher_count > 0; i++)
		if (i == 0 || changes->items[i].path != changes->items[i - 1].path)
			wake_near(feed, changes->items[i].path, number);
}

/* It goes through whichever there are fewer of. */
static void wake_for_results(struct feed *feed, const struct changes *results, uint64_t number)
{
	if (results->count <= feed->watcher_count) {
		wake_near_each(feed, results, number);
		return;
	}
	LIST_EACH_SAFE (link, &feed->waiting) {
		struct watcher *watcher = CONTAINER_OF(link, struct watcher, link);

		if (results_reach(results, watcher->path, true))
			feed_wake(feed, watcher, number);
	}
}

void feed_append(struct feed *feed, const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;
	bool large =
		changes->count > LARGE_CHANGE_COUNT || bytes_of(transaction) > most_recent_bytes;

	if (!transaction_changes_anything(transaction))
		return;
	while (feed->count > 0 && (large || feed->count == FEED_RECENT ||
				   feed->bytes + bytes_of(transaction) > most_recent_bytes))
		drop_oldest(feed);
	if (large) {
		feed->floor = transaction->number;
	} else {
		feed->recent[(feed->first + feed->count++) % FEED_RECENT] =
			transaction_ref(transaction);
		feed->bytes += bytes_of(transaction);
	}
	if (transaction->schema)
		feed_wake_all(feed, transaction->number - 1);
	if (changes->count <= LARGE_CHANGE_COUNT)
		wake_near_each(feed, changes, transaction->number - 1);
	wake_for_results(feed, &transaction->results, transaction->number - 1);
}

bool feed_resume_next(struct feed *feed)
{
	struct link *link = list_take(&feed->woken);

	if (!link)
		return false;

	struct watcher *watcher = CONTAINER_OF(link, struct watcher, link);

	watcher->resume(watcher);
	return true;
}

void feed_forget(struct feed *feed, struct watcher *watcher)
{
	feed_wake(feed, watcher, 0);
	list_remove(&watcher->link);
}
