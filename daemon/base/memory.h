/* Running out of memory ends the daemon, whose journal holds all that it has acknowledged. */
#pragma once

#include "protocol/buffer.h"

#include <stdatomic.h>
#include <stdlib.h>

void heap_init(void);

void *memory_new(size_t size) __attribute__((malloc, returns_nonnull));
void *memory_zeroed(size_t size) __attribute__((malloc, returns_nonnull));
void *memory_resize(void *memory, size_t size) __attribute__((returns_nonnull));
char *memory_string(struct span text) __attribute__((malloc, returns_nonnull));

/* For an array that is only appended to: makes room for the item at index `count`. */
void *memory_extend(void *items, size_t count, size_t item_size) __attribute__((returns_nonnull));

/* For CLEANUP on any pointer from this file. */
void memory_release(void *pointer_to_pointer);

#define NEW(type) ((type *)memory_zeroed(sizeof(type)))

/* Reference counts that threads share. Dropping is true for the last reference. */
static inline void reference_take(const atomic_uint *count)
{
	atomic_fetch_add_explicit((atomic_uint *)count, 1, memory_order_relaxed);
}

static inline bool reference_is_sole(const atomic_uint *count)
{
	return atomic_load_explicit((atomic_uint *)count, memory_order_acquire) == 1;
}

static inline bool reference_drop(atomic_uint *count)
{
	return reference_is_sole(count) ||
	       atomic_fetch_sub_explicit(count, 1, memory_order_acq_rel) == 1;
}

/*
 * Like buffer_reserve, for room that will be used whole. It asks for huge pages, since faulting
 * megabytes in 4 KiB at a time can cost as much as parsing them.
 */
void huge_pages_reserve(struct buffer *buffer, size_t size);

struct huge_pages {
	void *start;
	size_t size;
};

/*
 * Surrounds the building of a tree from a file of this size. It changes malloc's settings
 * meanwhile, so it is for start-up alone.
 */
struct huge_pages heap_growth_begin(size_t file_bytes);
void heap_growth_end(struct huge_pages *pages); /* for CLEANUP */
