/*
 * Asks for huge pages where megabytes are about to be filled: faulting them in 4 KiB at a time
 * can cost as much as parsing them. This is only advice, and changes nothing but speed.
 */
#pragma once

#include "protocol/buffer.h"

/* Like buffer_reserve, for room that will be used whole. */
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
