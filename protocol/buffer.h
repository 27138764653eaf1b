/* A growing run of bytes, and a borrowed view of one. */
#pragma once

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define CLEANUP(function) __attribute__((cleanup(function), unused))
#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))

struct span {
	const char *data;
	size_t size;
};

/* All zeroes is an empty buffer. Once memory has run out, `failed` stays set and appends stop. */
struct buffer {
	char *data;
	size_t size, capacity;
	bool failed;
	bool secret; /* memory is wiped as it is given up; this outlasts buffer_deinit */
};

/* The library's may return NULL. The daemon's, and that of program.c, end the process instead. */
void *buffer_reallocate(void *memory, size_t size);

void buffer_deinit(struct buffer *buffer);
bool buffer_grow(struct buffer *buffer, size_t extra);
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);
void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments) PRINTF_LIKE(2, 0);
void buffer_drop_front(struct buffer *buffer, size_t size);
void buffer_truncate(struct buffer *buffer, size_t size);

/* The contents as a C string, valid until the buffer next changes. */
const char *buffer_string(struct buffer *buffer);

/* Makes room for `extra` bytes after `size`. */
static inline bool buffer_reserve(struct buffer *buffer, size_t extra)
{
	return buffer->capacity - buffer->size > extra || buffer_grow(buffer, extra);
}

static inline void buffer_append(struct buffer *buffer, const void *data, size_t size)
{
	if (size == 0 || !buffer_reserve(buffer, size))
		return;
	memcpy(buffer->data + buffer->size, data, size);
	buffer->size += size;
}

static inline void buffer_append_char(struct buffer *buffer, char byte)
{
	buffer_append(buffer, &byte, 1);
}

static inline void buffer_append_string(struct buffer *buffer, const char *text)
{
	buffer_append(buffer, text, strlen(text));
}

static inline struct span buffer_span(const struct buffer *buffer)
{
	return (struct span){ buffer->data ? buffer->data : "", buffer->size };
}

static inline struct span span_of(const char *text)
{
	return (struct span){ text, strlen(text) };
}

static inline bool span_equal(struct span a, struct span b)
{
	return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

/* Cuts that many bytes off the front of `rest`, and gives them. */
static inline struct span span_take(struct span *rest, size_t size)
{
	struct span taken = { rest->data, size };

	*rest = (struct span){ rest->data + size, rest->size - size };
	return taken;
}
