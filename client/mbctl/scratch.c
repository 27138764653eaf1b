/* Scratch memory is one obstack, for the main thread alone. */
#include "client/mbctl/scratch.h"

#include <obstack.h>
#include <stdio.h>
#include <stdlib.h>

enum {
	CHUNK_BYTES = 64 * 1024
};

static void *allocate_chunk(size_t size)
{
	return allocated(malloc(size));
}

struct obstack *scratch_arena(void)
{
	static struct obstack stack;

	if (!stack.chunk)
		obstack_specify_allocation(&stack, CHUNK_BYTES, sizeof(void *), allocate_chunk,
					   free);
	return &stack;
}

/* glibc's obstack macros align an address by adding it to NULL, which clang's UBSan reports. */
__attribute__((no_sanitize("pointer-overflow"))) void *scratch_allocate(size_t size)
{
	return memset(obstack_alloc(scratch_arena(), (int)size), 0, size);
}

char *scratch_copy(struct span text)
{
	return memcpy(scratch_allocate(text.size + 1), text.data, text.size);
}

char *scratch_take(struct buffer *buffer)
{
	char *text = scratch_copy(buffer_span(buffer));

	buffer_deinit(buffer);
	*buffer = (struct buffer){ 0 };
	return text;
}

char *scratch_vprintf(const char *format, va_list arguments)
{
	struct buffer text = { 0 };

	buffer_vprintf(&text, format, arguments);
	return scratch_take(&text);
}

char *scratch_printf(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	char *text = scratch_vprintf(format, arguments);

	va_end(arguments);
	return text;
}

void *scratch_mark(void)
{
	return scratch_allocate(1);
}

void scratch_release(void *mark)
{
	obstack_free(scratch_arena(), mark);
}
