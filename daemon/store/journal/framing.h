/* What surrounds the content of the binary files in state/: envelopes, and frames of the journal.
 */
#pragma once

#include "daemon/store/journal/codec.h"

/* Little-endian. */
void store_u64(char *place, uint64_t number);
uint64_t load_u64(const char *place);

/* A whole file: eight letters, the format's version, a checksum, and then the content. */
struct format {
	const char *magic;
	uint64_t version;
};

enum envelope {
	ENVELOPE_WHOLE,
	ENVELOPE_DAMAGED,
	ENVELOPE_NEWER,
};

enum {
	ENVELOPE_BYTES = 24
};

void envelope_begin(struct buffer *out, struct format format);
void envelope_end(struct buffer *out);
enum envelope envelope_open(struct span bytes, struct format format, struct decoder *content);

uint64_t envelope_version(struct span bytes); /* of one that is whole */

/* Sets the error for a file that a later release wrote, and is false. */
bool envelope_refuse_newer(const char *path, struct error *error);

/* A segment of the journal is an envelope, frames, and then zeroes to write over. */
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
