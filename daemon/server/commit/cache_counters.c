/* Keeps the memory that is shared with clients, and stamps what each transaction changes. */

#include "daemon/server/commit/cache_counters.h"

#include "daemon/base/memory.h"
#include "daemon/server/state.h"
#include "protocol/resp.h"
#include "protocol/text.h"

#include "daemon/model/reference/results.h"
#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A key's number follows from its parent's. The root's is 0. */
static uint32_t child_number(uint32_t parent, struct span folded_name)
{
	return parent * 0x9e3779b1U + text_hash(folded_name);
}

static uint32_t key_number(const char *path)
{
	CLEANUP(memory_release) char *folded = path_fold(path);
	const char *rest = folded;
	uint32_t number = 0;

	for (struct span name; path_next(&rest, &name);)
		number = child_number(number, name);
	return number;
}

static struct counters *map_sealed(int descriptor)
{
	const int seals = F_SEAL_FUTURE_WRITE | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL;

	if (ftruncate(descriptor, sizeof(struct counters)) < 0)
		return NULL;

	void *page = mmap(NULL, sizeof(struct counters), PROT_READ | PROT_WRITE, MAP_SHARED,
			  descriptor, 0);

	if (page == MAP_FAILED)
		return NULL;
	if (fcntl(descriptor, F_ADD_SEALS, seals) == 0)
		return page;
	munmap(page, sizeof(struct counters));
	return NULL;
}

/* The list is ours and not a pthread mutex's, which would put our addresses in the page. */
struct owner_list {
	struct robust_list_head head;
	struct robust_list entry;
};

/*
 * The kernel reads the list as the thread exits. By then the OOM reaper or process_mrelease may
 * have taken all private memory, so it lies in a shared page.
 */
static bool claim_owner_word(struct cache_counters *cache_counters)
{
	_Atomic uint32_t *word = &cache_counters->counters->owner;
	struct owner_list *list = mmap(NULL, sizeof(*list), PROT_READ | PROT_WRITE,
				       MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (list == MAP_FAILED)
		return false;
	cache_counters->owner_list = list;
	list->entry.next = &list->head.list;
	list->head = (struct robust_list_head){
		.list.next = &list->entry,
		.futex_offset = (long)((uintptr_t)word - (uintptr_t)&list->entry),
	};
	atomic_store(word, (uint32_t)gettid());
	/* Where permitted, so that the exit does not depend on reading swap either. */
	mlock(list, sizeof(*list));
	mlock(cache_counters->counters, offsetof(struct counters, unused));
	return syscall(SYS_set_robust_list, &list->head, sizeof(list->head)) == 0;
}

void cache_counters_init(struct cache_counters *cache_counters)
{
	cache_counters->owner_list = NULL;
	cache_counters->descriptor =
		memfd_create("metabase-counters", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	cache_counters->counters =
		cache_counters->descriptor < 0 ? NULL : map_sealed(cache_counters->descriptor);
	if (cache_counters->counters && claim_owner_word(cache_counters))
		cache_counters->counters->version = COUNTERS_VERSION;
	else
		cache_counters_deinit(cache_counters);
}

void cache_counters_deinit(struct cache_counters *cache_counters)
{
	if (cache_counters->owner_list) {
		atomic_store(&cache_counters->counters->owner, 0);
		syscall(SYS_set_robust_list, NULL, sizeof(struct robust_list_head));
		munmap(cache_counters->owner_list, sizeof(struct owner_list));
	}
	if (cache_counters->counters)
		munmap(cache_counters->counters, sizeof(struct counters));
	if (cache_counters->descriptor >= 0)
		close(cache_counters->descriptor);
	*cache_counters = (struct cache_counters){ .descriptor = -1 };
}

/* Readers that see the clock move also see the stamps, so those need no order of their own. */
static void invalidate(struct counters *counters, _Atomic uint64_t *stamp)
{
	atomic_store_explicit(stamp, counters->clock + 1, memory_order_relaxed);
}

void cache_counters_invalidate_all(struct cache_counters *cache_counters)
{
	struct counters *counters = cache_counters->counters;

	if (!counters)
		return;
	invalidate(counters, &counters->everything);
	counters->clock++;
}

static void invalidate_change(struct counters *counters, const struct change *change, uint32_t key)
{
	if (value_is_null(change->before) || value_is_null(change->after))
		invalidate(counters, &counters->everything); /* it hides other names too */
	if (change->kind == CHANGE_VALUE && change_value(change)->kind == VALUE_PROPERTY) {
		uint32_t id = change_value(change)->id;

		invalidate(counters, &counters->stamps[stamp_of_value(key, id)]);
	} else if (change->kind == CHANGE_ADD || change->kind == CHANGE_DELETE) {
		invalidate(counters, &counters->stamps[stamp_of_key(key)]);
	} else if (change->kind == CHANGE_RENAME && path_compare(change->path, change->from) == 0) {
		invalidate(counters, &counters->everything); /* records spell out their origin */
	}
}

static void invalidate_each(struct counters *counters, const struct changes *changes,
			    bool are_results)
{
	uint32_t key = 0;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (i == 0 || change->path != change[-1].path)
			key = key_number(change->path);
		if (!are_results || !result_is_shadow(change))
			invalidate_change(counters, change, key);
	}
}

void cache_counters_invalidate(struct cache_counters *cache_counters,
			       const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes, *results = &transaction->results;

	if (!cache_counters->counters)
		return;
	if (transaction->schema || changes->redefines || results_are_unlisted(results) ||
	    changes->count + results->count > LARGE_CHANGE_COUNT) {
		cache_counters_invalidate_all(cache_counters);
		return;
	}
	invalidate_each(cache_counters->counters, changes, false);
	invalidate_each(cache_counters->counters, results, true);
	cache_counters->counters->clock++;
}

void cache_counters_render(const struct cache_counters *cache_counters, uint32_t id,
			   const char *path, size_t top, struct buffer *out)
{
	if (!cache_counters->counters) {
		resp_array(out, 0);
		return;
	}

	CLEANUP(memory_release) char *folded = path_fold(path);
	const char *rest = folded;
	struct span name;

	resp_array(out, 3 + path_depth(path) - top);
	resp_number(out, cache_counters->counters->clock);
	resp_number(out, id);
	for (uint32_t depth = 0, key = 0;; depth++, key = child_number(key, name)) {
		if (depth >= top)
			resp_number(out, key % COUNTERS_STAMPS);
		if (!path_next(&rest, &name))
			break;
	}
}
