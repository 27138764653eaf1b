/* gRPC's framing: each message is a zero byte, a four-byte big-endian size and that many bytes. */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

enum {
	FRAME_MOST_BYTES = 64 << 20
};

/* Appends a frame, and returns the room for its message. */
uint8_t *frame_append(struct buffer *out, size_t size);

struct frame_reader {
	/* Gets each whole message, and returns whether to go on. */
	bool (*take)(void *context, struct span message);
	void *context;
	struct buffer pending;
	const char *fault; /* what was wrong with the framing, or NULL */
};

/* The bytes may end anywhere. False after a fault, or when `take` has had enough. */
bool frame_reader_feed(struct frame_reader *reader, struct span bytes);
void frame_reader_deinit(struct frame_reader *reader);
