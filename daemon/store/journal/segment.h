/* The bytes of one file of the journal: a header, frames, and then zeroes to write over. */
#pragma once

#include "daemon/store/journal/envelope.h"

enum {
	SEGMENT_HEADER_BYTES = ENVELOPE_BYTES + 8,
	FRAME_HEADER_BYTES = 32,
	FRAME_CHECKSUM_AT = 8,
};

/* Every frame begins with the segment's random marker, which no value inside one can imitate. */
void segment_begin(struct buffer *out, uint64_t marker);

/* One frame is one synced write. `previous` is the change number before its transactions. */
void frame_begin(struct buffer *out, uint64_t previous);
void frame_end(struct buffer *out, uint64_t marker);

struct segment_reader {
	struct span bytes;
	uint64_t marker;
	size_t end;  /* of the last whole frame so far */
	size_t last; /* where that begins, or 0 */
	enum envelope header;
	bool is_current; /* in the version of the format that is written */
};

struct frame {
	uint64_t previous;
	struct decoder transactions;
	bool follows_damage;
};

void segment_open(struct segment_reader *reader, struct span bytes);
bool segment_next(struct segment_reader *reader, struct frame *frame);

/* After the last frame: whether anything but zeroes follows it. */
bool segment_is_torn(const struct segment_reader *reader);
