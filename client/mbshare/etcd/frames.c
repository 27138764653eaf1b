/* Puts messages into gRPC's frames, and takes them out of a stream of bytes. */
#include "client/mbshare/etcd/frames.h"

#include <endian.h>

enum {
	HEADER_BYTES = 5
};

uint8_t *frame_append(struct buffer *out, size_t size)
{
	uint32_t wire_size = htobe32((uint32_t)size);

	buffer_reserve(out, HEADER_BYTES + size);
	buffer_append_char(out, 0);
	buffer_append(out, &wire_size, sizeof(wire_size));
	out->size += size;
	return (uint8_t *)out->data + out->size - size;
}

bool frame_reader_feed(struct frame_reader *reader, struct span bytes)
{
	struct buffer *pending = &reader->pending;
	size_t used = 0;

	buffer_append(pending, bytes.data, bytes.size);
	while (pending->size - used >= HEADER_BYTES) {
		const char *frame = pending->data + used;
		uint32_t size;

		memcpy(&size, frame + 1, sizeof(size));
		size = be32toh(size);
		if (frame[0] != 0 || size > FRAME_MOST_BYTES) {
			reader->fault = frame[0] ? "its reply is not plain gRPC"
						 : "its reply is larger than the limit of 64 MiB";
			return false;
		}
		if (pending->size - used - HEADER_BYTES < size)
			break;
		if (!reader->take(reader->context, (struct span){ frame + HEADER_BYTES, size }))
			return false;
		used += HEADER_BYTES + size;
	}
	buffer_drop_front(pending, used);
	return true;
}

void frame_reader_deinit(struct frame_reader *reader)
{
	buffer_deinit(&reader->pending);
}
