/* Builds and checks what surrounds the content of the files in state/. */
#include "daemon/store/journal/framing.h"

#include <endian.h>
#include <xxhash.h>

enum {
	AT_VERSION = 8,
	AT_CHECKSUM = 16,
};

void store_u64(char *place, uint64_t number)
{
	number = htole64(number);
	memcpy(place, &number, sizeof(number));
}

uint64_t load_u64(const char *place)
{
	uint64_t number;

	memcpy(&number, place, sizeof(number));
	return le64toh(number);
}

/* It covers the version, so that a damaged version is not taken for a later release's. */
static uint64_t checksum(struct span file)
{
	return XXH3_64bits_withSeed(file.data + ENVELOPE_BYTES, file.size - ENVELOPE_BYTES,
				    load_u64(file.data + AT_VERSION));
}

void envelope_begin(struct buffer *out, struct format format)
{
	char header[ENVELOPE_BYTES] = { 0 };

	memcpy(header, format.magic, AT_VERSION);
	store_u64(header + AT_VERSION, format.version);
	buffer_append(out, header, sizeof(header));
}

void envelope_end(struct buffer *out)
{
	store_u64(out->data + AT_CHECKSUM, checksum(buffer_span(out)));
}

enum envelope envelope_open(struct span bytes, struct format format, struct decoder *content)
{
	if (bytes.size < ENVELOPE_BYTES || memcmp(bytes.data, format.magic, AT_VERSION) != 0 ||
	    load_u64(bytes.data + AT_CHECKSUM) != checksum(bytes))
		return ENVELOPE_DAMAGED;
	*content = (struct decoder){ .rest = { bytes.data + ENVELOPE_BYTES,
					       bytes.size - ENVELOPE_BYTES } };
	return load_u64(bytes.data + AT_VERSION) > format.version ? ENVELOPE_NEWER : ENVELOPE_WHOLE;
}

uint64_t envelope_version(struct span bytes)
{
	return load_u64(bytes.data + AT_VERSION);
}

bool envelope_refuse_newer(const char *path, struct error *error)
{
	return error_set(
		error, STATUS_INVALID_DATA,
		"%s was written by a later release of metabased, and this one cannot read it",
		path);
}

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
