/* Tells the kernel where huge pages would pay. */
#include "daemon/base/huge_pages.h"

#include "daemon/base/limits.h"

#include <malloc.h>
#include <sys/mman.h>
#include <unistd.h>

#define WORTHWHILE_BYTES (4 * MIB)

enum {
	TREE_BYTES_PER_FILE_BYTE = 3, /* generous, since what is not touched costs nothing */
	DEFAULT_MMAP_MAX = 65536,     /* both from mallopt(3) */
	DEFAULT_TRIM_THRESHOLD = 128 * 1024,
};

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
	mallopt(M_TRIM_THRESHOLD, DEFAULT_TRIM_THRESHOLD);
	malloc_trim(0);
}
