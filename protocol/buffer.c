/* Growing buffers. The program supplies the allocator, and so decides what a failure means. */
#include "protocol/buffer.h"

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum {
	FIRST_CAPACITY = 64
};

static void wipe(struct buffer *buffer, size_t start, size_t end)
{
	if (buffer->secret && start < end)
		explicit_bzero(buffer->data + start, end - start);
}

void buffer_deinit(struct buffer *buffer)
{
	wipe(buffer, 0, buffer->capacity);
	free(buffer->data);
	*buffer = (struct buffer){ .secret = buffer->secret };
}

/* realloc would leave the old bytes behind. */
static char *move_secret(struct buffer *buffer, size_t capacity)
{
	char *data = buffer_reallocate(NULL, capacity);

	if (data && buffer->data) {
		memcpy(data, buffer->data, buffer->size);
		wipe(buffer, 0, buffer->capacity);
		free(buffer->data);
	}
	return data;
}

bool buffer_grow(struct buffer *buffer, size_t extra)
{
	char *data = NULL;
	size_t capacity = buffer->capacity ? buffer->capacity * 2 : FIRST_CAPACITY;

	if (!buffer->failed && extra < SIZE_MAX / 2 - buffer->size) {
		if (capacity <= buffer->size + extra)
			capacity = buffer->size + extra + 1;
		data = buffer->secret ? move_secret(buffer, capacity)
				      : buffer_reallocate(buffer->data, capacity);
	}
	if (!data) {
		buffer->failed = true;
		buffer->capacity = buffer->size;
		return false;
	}
	buffer->data = data;
	buffer->capacity = capacity;
	return true;
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
	va_list again;

	va_copy(again, arguments);
	int size = vsnprintf(NULL, 0, format, again);
	va_end(again);
	if (size <= 0 || !buffer_reserve(buffer, (size_t)size))
		return;
	vsnprintf(buffer->data + buffer->size, (size_t)size + 1, format, arguments);
	buffer->size += (size_t)size;
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(buffer, format, arguments);
	va_end(arguments);
}

void buffer_drop_front(struct buffer *buffer, size_t size)
{
	size_t kept = buffer->size - size;

	if (size > 0 && kept > 0)
		memmove(buffer->data, buffer->data + size, kept);
	buffer_truncate(buffer, kept);
}

void buffer_truncate(struct buffer *buffer, size_t size)
{
	wipe(buffer, size, buffer->size);
	buffer->size = size;
}

const char *buffer_string(struct buffer *buffer)
{
	if (!buffer_reserve(buffer, 0))
		return "";
	buffer->data[buffer->size] = '\0';
	return buffer->data;
}
