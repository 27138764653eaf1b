/* Builds and checks the frames of one journal file. */
#include "daemon/store/journal/segment.h"

#include "daemon/store/journal/envelope.h"

#include <xxhash.h>

static const struct format segment_format = { "MBJOURNL", 3 };

enum {
	AT_SIZE = 16,
	AT_PREVIOUS = 24,
};

void segment_begin(struct buffer *out, uint64_t marker)
{
	char bytes[8];

	store_u64(bytes, marker);
	envelope_begin(out, segment_format);
	buffer_append(out, bytes, sizeof(bytes));
	envelope_end(out);
}

static uint64_t frame_checksum(const char *frame, size_t size)
{
	return XXH3_64bits_withSeed(frame + AT_SIZE, size - AT_SIZE, load_u64(frame));
}

void frame_begin(struct buffer *out, uint64_t previous)
{
	char header[FRAME_HEADER_BYTES] = { 0 };

	store_u64(header + AT_PREVIOUS, previous);
	out->size = 0;
	buffer_append(out, header, sizeof(header));
}

void frame_end(struct buffer *out, uint64_t marker)
{
	store_u64(out->data, marker);
	store_u64(out->data + AT_SIZE, out->size);
	store_u64(out->data + FRAME_CHECKSUM_AT, frame_checksum(out->data, out->size));
}

/* The size of the whole frame at `offset`, or 0. */
static size_t frame_size(struct span bytes, size_t offset)
{
	if (offset + FRAME_HEADER_BYTES > bytes.size)
		return 0;

	const char *frame = bytes.data + offset;
	uint64_t size = load_u64(frame + AT_SIZE);

	if (size < FRAME_HEADER_BYTES || size > bytes.size - offset ||
	    load_u64(frame + FRAME_CHECKSUM_AT) != frame_checksum(frame, size))
		return 0;
	return size;
}

void segment_open(struct segment_reader *reader, struct span bytes)
{
	struct decoder content;

	*reader = (struct segment_reader){ .bytes = bytes,
					   .end = bytes.size,
					   .header = ENVELOPE_DAMAGED };
	if (bytes.size < SEGMENT_HEADER_BYTES)
		return;
	reader->end = SEGMENT_HEADER_BYTES;
	reader->header = envelope_open((struct span){ bytes.data, SEGMENT_HEADER_BYTES },
				       segment_format, &content);
	reader->is_current = envelope_version(bytes) == segment_format.version;
	/* The first frame has the marker too, in case the header's is the damaged one. */
	reader->marker = load_u64(bytes.data +
				  (frame_size(bytes, reader->end) ? reader->end : ENVELOPE_BYTES));
}

bool segment_next(struct segment_reader *reader, struct frame *frame)
{
	struct span bytes = reader->bytes;
	char marker[8];

	store_u64(marker, reader->marker);
	for (size_t offset = reader->end; reader->marker && offset < bytes.size; offset++) {
		const char *found =
			memmem(bytes.data + offset, bytes.size - offset, marker, sizeof(marker));

		if (!found)
			break;
		offset = (size_t)(found - bytes.data);

		size_t size = frame_size(bytes, offset);

		if (size == 0)
			continue;
		*frame = (struct frame){
			.previous = load_u64(found + AT_PREVIOUS),
			.transactions.rest = { found + FRAME_HEADER_BYTES,
					       size - FRAME_HEADER_BYTES },
			.follows_damage = offset != reader->end,
		};
		reader->last = offset;
		reader->end = offset + size;
		return true;
	}
	return false;
}

bool segment_is_torn(const struct segment_reader *reader)
{
	const char *tail = reader->bytes.data + reader->end;
	size_t size = reader->bytes.size - reader->end;

	return size > 0 && (tail[0] != 0 || memcmp(tail, tail + 1, size - 1) != 0);
}
