/*
 * What the library returns: a structure, and behind it a pool for all that it points to. A result
 * counts its references, so that the cache can hand out a value without copying it.
 */
#pragma once

#include "client/lib/single_threaded.h"
#include "protocol/buffer.h"

#include <metabase.h>
#include <stdalign.h>
#include <stdatomic.h>

struct result {
	alignas(max_align_t) atomic_size_t references;
	size_t bytes, room;
	char *next;
	struct chunk *chunks;
};

/* These give zeroed memory, or NULL. mb_free() drops a reference. */
void *result_new(size_t size);
void *result_with_room(size_t size, size_t room); /* both are multiples of 8 */
void *result_allocate(void *root, size_t count, size_t size);
char *result_copy(void *root, struct span text);

static inline struct result *result_of(void *root)
{
	return (struct result *)root - 1;
}

static inline void *result_share(void *root)
{
	atomic_size_t *references = &result_of(root)->references;

	if (is_single_threaded())
		atomic_store_explicit(references, *references + 1, memory_order_relaxed);
	else
		atomic_fetch_add_explicit(references, 1, memory_order_relaxed);
	return root;
}
