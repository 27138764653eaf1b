/* Allocation that never returns NULL. */
#include "daemon/base/memory.h"

#include <stdio.h>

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
