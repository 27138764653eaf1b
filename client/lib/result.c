/* Allocates and frees results. Each is a pool that grows in chunks and is freed at once. */
#include "client/lib/result.h"

#include <stdlib.h>

enum {
	WORD_ALIGNMENT = 8,
	LARGEST_SPARE_CHUNK = 1 << 20,
};

struct chunk {
	alignas(WORD_ALIGNMENT) struct chunk *next;
};

void *buffer_reallocate(void *memory, size_t size)
{
	return realloc(memory, size);
}

void *result_new(size_t size)
{
	struct result *result = calloc(1, sizeof(*result) + size);

	if (!result)
		return NULL;
	atomic_init(&result->references, 1);
	result->bytes = sizeof(*result) + size;
	return result + 1;
}

void *result_with_room(size_t size, size_t room)
{
	char *root = result_new(size + room);

	if (root) {
		result_of(root)->next = root + size;
		result_of(root)->room = room;
	}
	return root;
}

static bool add_chunk(struct result *result, size_t needed)
{
	size_t room = result->bytes < LARGEST_SPARE_CHUNK ? result->bytes : LARGEST_SPARE_CHUNK;

	if (room < needed)
		room = needed;

	struct chunk *chunk = calloc(1, sizeof(*chunk) + room);

	if (!chunk)
		return false;
	chunk->next = result->chunks;
	result->chunks = chunk;
	result->next = (char *)(chunk + 1);
	result->room = room;
	result->bytes += sizeof(*chunk) + room;
	return true;
}

void *result_allocate(void *root, size_t count, size_t size)
{
	struct result *result = result_of(root);
	size_t needed;

	if (__builtin_mul_overflow(count, size, &needed) || needed > SIZE_MAX / 2)
		return NULL;
	needed = (needed + WORD_ALIGNMENT - 1) / WORD_ALIGNMENT * WORD_ALIGNMENT;
	if ((!result->next || needed > result->room) && !add_chunk(result, needed))
		return NULL;
	result->room -= needed;
	result->next += needed;
	return result->next - needed;
}

char *result_copy(void *root, struct span text)
{
	char *copy = result_allocate(root, text.size + 1, 1);

	return copy ? memcpy(copy, text.data, text.size) : NULL;
}

static bool drop_last_reference(atomic_size_t *references)
{
	if (!is_single_threaded())
		return atomic_fetch_sub_explicit(references, 1, memory_order_acq_rel) == 1;

	size_t left = *references - 1;

	atomic_store_explicit(references, left, memory_order_relaxed);
	return left == 0;
}

void mb_free(void *result)
{
	if (!result || !drop_last_reference(&result_of(result)->references))
		return;
	for (struct chunk *chunk = result_of(result)->chunks, *next; chunk; chunk = next) {
		next = chunk->next;
		free(chunk);
	}
	free(result_of(result));
}

void mb_value_clear(mb_value *value)
{
	if (!value)
		return;
	mb_free(value->owner);
	*value = (mb_value){ 0 };
}
