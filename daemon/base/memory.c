/* Allocation that never returns NULL, and advice to the kernel on large blocks. */
#include "daemon/base/memory.h"

#include "daemon/base/limits.h"

#include <malloc.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

static void *checked(void *memory)
{
	if (!memory) {
		fputs("metabased: out of memory\n", stderr);
		abort();
	}
	return memory;
}

void *memory_new(size_t size)
{
	return checked(malloc(size ? size : 1));
}

void *memory_zeroed(size_t size)
{
	return checked(calloc(1, size ? size : 1));
}

void *memory_resize(void *memory, size_t size)
{
	return checked(realloc(memory, size ? size : 1));
}

char *memory_string(struct span text)
{
	char *copy = memory_new(text.size + 1);

	if (text.size > 0)
		memcpy(copy, text.data, text.size);
	copy[text.size] = '\0';
	return copy;
}

void *memory_extend(void *items, size_t count, size_t item_size)
{
	bool full = (count & (count - 1)) == 0; /* capacities are powers of two */

	return full ? memory_resize(items, (count ? count * 2 : 1) * item_size) : items;
}

void memory_release(void *pointer_to_pointer)
{
	free(*(void **)pointer_to_pointer);
}

void *buffer_reallocate(void *memory, size_t size)
{
	return memory_resize(memory, size);
}

#define WORTHWHILE_BYTES (4 * MIB)

enum {
	TREE_BYTES_PER_FILE_BYTE = 3, /* generous, since what is not touched costs nothing */
	DEFAULT_MMAP_MAX = 65536,     /* from mallopt(3) */
	/* Being fixed, it keeps whole files out of the heap, so that freeing one gives it back. */
	MMAP_THRESHOLD = 256 * 1024,
	/* With less, each large reply would be given back to the kernel and faulted in anew. */
	TRIM_THRESHOLD = 2 * MMAP_THRESHOLD,
};

void heap_init(void)
{
	mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD);
	mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD);
}

/* Covers every page of the block, since a mapping that is split cannot be resized in place. */
static struct huge_pages advise_huge(void *block)
{
	size_t lead = (uintptr_t)block % (size_t)getpagesize();
	struct huge_pages pages = { (char *)block - lead, lead + malloc_usable_size(block) };

	madvise(pages.start, pages.size, MADV_HUGEPAGE);
	return pages;
}

void huge_pages_reserve(struct buffer *buffer, size_t size)
{
	buffer_reserve(buffer, size);
	if (size >= WORTHWHILE_BYTES)
		advise_huge(buffer->data);
}

/* A block that is freed at the top of the heap stays there, and small ones are cut from it. */
struct huge_pages heap_growth_begin(size_t file_bytes)
{
	struct huge_pages pages = { 0 };

	if (file_bytes < WORTHWHILE_BYTES)
		return pages;
	mallopt(M_MMAP_MAX, 0);

	void *block = malloc(file_bytes * TREE_BYTES_PER_FILE_BYTE);

	mallopt(M_MMAP_MAX, DEFAULT_MMAP_MAX);
	if (!block)
		return pages;
	pages = advise_huge(block);
	mallopt(M_TRIM_THRESHOLD, -1);
	free(block);
	return pages;
}

void heap_growth_end(struct huge_pages *pages)
{
	if (pages->size == 0)
		return;
	/* Or the kernel would fill in again the holes that malloc_trim makes later. */
	madvise(pages->start, pages->size, MADV_NOHUGEPAGE);
	mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD);
	malloc_trim(0);
}
