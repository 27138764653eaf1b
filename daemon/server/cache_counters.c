#include "daemon/server/cache_counters.h"

#include "daemon/base/memory.h"
#include "daemon/server/commit.h"
#include "protocol/resp.h"
#include "protocol/text.h"

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/*
 * A value depends on its property wherever that is set, which covers inheritance, and on its
 * key's existence. Slot 0 stands for everything else.
 */
enum {
	SLOTS_EACH = COUNTERS_SLOTS / 2 - 1
};

static size_t property_slot(uint32_t id)
{
	return 1 + id % SLOTS_EACH;
}

static size_t key_slot_of(const char *path)
{
	CLEANUP(memory_release) char *folded = path_fold(path);

	return 1 + SLOTS_EACH + text_hash(span_of(folded)) % SLOTS_EACH;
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
static bool claim_owner_word(struct published *published)
{
	_Atomic uint32_t *word = &published->counters->owner;
	struct owner_list *list = mmap(NULL, sizeof(*list), PROT_READ | PROT_WRITE,
				       MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (list == MAP_FAILED)
		return false;
	published->owner_list = list;
	list->entry.next = &list->head.list;
	list->head = (struct robust_list_head){
		.list.next = &list->entry,
		.futex_offset = (long)((uintptr_t)word - (uintptr_t)&list->entry),
	};
	atomic_store(word, (uint32_t)gettid());
	/* Where permitted, so that the exit does not depend on reading swap either. */
	mlock(list, sizeof(*list));
	mlock(published->counters, offsetof(struct counters, slots));
	return syscall(SYS_set_robust_list, &list->head, sizeof(list->head)) == 0;
}

void published_init(struct published *published)
{
	published->owner_list = NULL;
	published->descriptor = memfd_create("metabase-counters", MFD_CLOEXEC | MFD_ALLOW_SEALING);
	published->counters = published->descriptor < 0 ? NULL : map_sealed(published->descriptor);
	if (published->counters && claim_owner_word(published))
		published->counters->version = COUNTERS_VERSION;
	else
		published_deinit(published);
}

void published_deinit(struct published *published)
{
	if (published->owner_list) {
		atomic_store(&published->counters->owner, 0);
		syscall(SYS_set_robust_list, NULL, sizeof(struct robust_list_head));
		munmap(published->owner_list, sizeof(struct owner_list));
	}
	if (published->counters)
		munmap(published->counters, sizeof(struct counters));
	if (published->descriptor >= 0)
		close(published->descriptor);
	*published = (struct published){ .descriptor = -1 };
}

static void advance(struct published *published, size_t slot)
{
	if (published->counters)
		atomic_fetch_add(&published->counters->slots[slot], 1);
}

void published_invalidate_all(struct published *published)
{
	advance(published, 0);
}

void published_invalidate(struct published *published, const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;

	if (transaction->schema || changes->count > LARGE_CHANGE_COUNT) {
		published_invalidate_all(published);
		return;
	}
	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (change->kind == CHANGE_VALUE && change_value(change)->kind == VALUE_PROPERTY)
			advance(published, property_slot(change_value(change)->id));
		else if (change->kind == CHANGE_ADD || change->kind == CHANGE_DELETE)
			advance(published, key_slot_of(change->path));
		else if (change->kind == CHANGE_RENAME &&
			 path_compare(change->path, change->from) == 0)
			published_invalidate_all(published); /* records spell out their origin */
	}
}

void published_render(const struct published *published, uint32_t id, const char *path,
		      struct buffer *out)
{
	const size_t slots[] = { 0, property_slot(id), key_slot_of(path) };
	size_t count = published->counters ? COUNT_OF(slots) : 0;

	resp_array(out, count * 2);
	for (size_t i = 0; i < count; i++) {
		resp_number(out, slots[i]);
		resp_number(out, atomic_load(&published->counters->slots[slots[i]]));
	}
}
