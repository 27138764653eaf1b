/* Keeps the latest transactions, and finds the watchers that each may concern. */
#include "daemon/server/feed.h"

#include "daemon/base/memory.h"
#include "protocol/text.h"

static const uint64_t most_recent_bytes = 512 * KIB;

void feed_init(struct feed *feed, uint64_t number)
{
	feed->floor = number;
	list_init(&feed->woken);
}

static void drop_oldest(struct feed *feed)
{
	struct transaction *oldest = feed->recent[feed->first];

	feed->floor = oldest->number;
	feed->bytes -= oldest->changes.bytes;
	feed->first = (feed->first + 1) % FEED_RECENT;
	feed->count--;
	transaction_unref(oldest);
}

void feed_deinit(struct feed *feed)
{
	while (feed->count > 0)
		drop_oldest(feed);
	free(feed->watchers);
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

static void remove_watcher(struct feed *feed, size_t index)
{
	free(feed->watchers[index].ancestors);
	feed->watchers[index] = feed->watchers[--feed->watcher_count];
}

/* Nothing before `number` concerned it, so it need not read that. */
static void wake(struct feed *feed, size_t index, uint64_t number)
{
	struct watcher *watcher = feed->watchers[index].watcher;

	watcher->number = number;
	list_append(&feed->woken, &watcher->link);
	remove_watcher(feed, index);
}

static void wake_near(struct feed *feed, const char *path, uint64_t number)
{
	uint64_t hashes[PATH_MOST_DEPTH + 1];
	size_t depth = hash_lineage(path, hashes);

	for (size_t i = feed->watcher_count; i-- > 0;) {
		const struct watched *watcher = &feed->watchers[i];

		if (watcher->depth <= depth ? watcher->hash == hashes[watcher->depth]
					    : watcher->ancestors[depth] == hashes[depth])
			wake(feed, i, number);
	}
}

void feed_wake_all(struct feed *feed, uint64_t number)
{
	while (feed->watcher_count > 0)
		wake(feed, feed->watcher_count - 1, number);
}

void feed_append(struct feed *feed, const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;
	bool large = changes->count > LARGE_CHANGE_COUNT || changes->bytes > most_recent_bytes;

	if (!transaction_changes_anything(transaction))
		return;
	while (feed->count > 0 && (large || feed->count == FEED_RECENT ||
				   feed->bytes + changes->bytes > most_recent_bytes))
		drop_oldest(feed);
	if (large) {
		feed->floor = transaction->number;
	} else {
		feed->recent[(feed->first + feed->count++) % FEED_RECENT] =
			transaction_ref(transaction);
		feed->bytes += changes->bytes;
	}
	if (large || transaction->schema)
		feed_wake_all(feed, transaction->number - 1);
	for (size_t i = 0; i < changes->count && feed->watcher_count > 0; i++)
		if (i == 0 || changes->items[i].path != changes->items[i - 1].path)
			wake_near(feed, changes->items[i].path, transaction->number - 1);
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

void feed_wait(struct feed *feed, struct watcher *watcher, const char *path)
{
	uint64_t hashes[PATH_MOST_DEPTH + 1];
	size_t depth = hash_lineage(path, hashes);
	uint64_t *ancestors = memory_new(depth * sizeof(uint64_t));

	memcpy(ancestors, hashes, depth * sizeof(uint64_t));
	feed->watchers = memory_extend(feed->watchers, feed->watcher_count, sizeof(struct watched));
	feed->watchers[feed->watcher_count++] =
		(struct watched){ hashes[depth], depth, ancestors, watcher };
}

static size_t find_watcher(const struct feed *feed, const struct watcher *watcher)
{
	size_t index = 0;

	while (index < feed->watcher_count && feed->watchers[index].watcher != watcher)
		index++;
	return index;
}

void feed_wake(struct feed *feed, struct watcher *watcher, uint64_t number)
{
	size_t index = find_watcher(feed, watcher);

	if (index < feed->watcher_count)
		wake(feed, index, number);
}

void feed_forget(struct feed *feed, struct watcher *watcher)
{
	feed_wake(feed, watcher, 0);
	list_remove(&watcher->link);
}
