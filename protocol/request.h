/* Reads RESP requests as they arrive: arrays of bulk strings, or lines of words with Redis's
 * quoting. */
#pragma once

#include "protocol/buffer.h"

enum {
	REQUEST_MOST_LINE = 64 * 1024
};

enum request_state {
	REQUEST_INCOMPLETE,
	REQUEST_READY, /* possibly with no words, for an empty line */
	REQUEST_MALFORMED,
	REQUEST_TOO_LARGE,
};

/* All zeroes is a fresh parser. It resumes where it stopped, so no byte is read twice. */
struct request {
	size_t size;	     /* of what has been parsed; when ready, of the whole request */
	size_t expected;     /* words */
	struct buffer words; /* struct span; until it is ready, `data` is unset */
	struct buffer text;  /* the words of a line, with their quotes and escapes undone */
	const char *problem; /* why it is malformed */
};

/* `input` starts at the request, and may move in memory between calls. */
enum request_state request_parse(struct request *request, struct span input, size_t most_bytes);

/* Readies the parser for the request that follows. */
void request_reset(struct request *request);
void request_deinit(struct request *request);

static inline const struct span *request_words(const struct request *request)
{
	return (const struct span *)(const void *)request->words.data;
}

static inline size_t request_count(const struct request *request)
{
	return request->words.size / sizeof(struct span);
}
