/*
 * Finds what a text shares with its model. The model's blocks are indexed by hash. After each
 * change the text is tried byte by byte until a block matches, and that match is then extended.
 *
 * zstd, with the model as its prefix, would need all of the model in memory to give back even the
 * first bytes of a text. An export of one key reads just those (base_read_start).
 */
#include "daemon/store/history/difference.h"

#include "daemon/base/memory.h"

#include <xxhash.h>

enum {
	BLOCK_BYTES = 128
};

struct blocks {
	struct span model;
	uint32_t *numbers; /* by hash. A block may push out another, as its neighbour will match */
	size_t slot_count;
};

static uint32_t *slot_of(const struct blocks *blocks, const char *block)
{
	return &blocks->numbers[XXH3_64bits(block, BLOCK_BYTES) & (blocks->slot_count - 1)];
}

static struct blocks index_blocks(struct span model)
{
	struct blocks blocks = { .model = model, .slot_count = 1 };
	size_t count = model.size / BLOCK_BYTES;

	while (blocks.slot_count < 2 * count)
		blocks.slot_count *= 2;
	blocks.numbers = memory_zeroed(blocks.slot_count * sizeof(*blocks.numbers));
	for (size_t i = 0; i < count; i++)
		*slot_of(&blocks, model.data + i * BLOCK_BYTES) = (uint32_t)i + 1;
	return blocks;
}

static void blocks_deinit(struct blocks *blocks)
{
	free(blocks->numbers);
}

static bool find_block(const struct blocks *blocks, const char *block, size_t *offset)
{
	size_t number = *slot_of(blocks, block);

	*offset = number ? (number - 1) * BLOCK_BYTES : 0;
	return number && memcmp(blocks->model.data + *offset, block, BLOCK_BYTES) == 0;
}

static size_t shared_size(const char *one, const char *other, size_t most)
{
	size_t size = 0;

	while (most - size >= BLOCK_BYTES && memcmp(one + size, other + size, BLOCK_BYTES) == 0)
		size += BLOCK_BYTES;
	while (size < most && one[size] == other[size])
		size++;
	return size;
}

/* Without a match in the first `most` bytes, the piece is all of `rest`. */
static struct difference_piece next_piece(const struct blocks *blocks, struct span rest,
					  size_t most)
{
	struct span model = blocks->model;
	size_t offset = 0;

	for (size_t at = 0; at + BLOCK_BYTES <= rest.size && at <= most; at++) {
		if (!find_block(blocks, rest.data + at, &offset))
			continue;
		while (at > 0 && offset > 0 && rest.data[at - 1] == model.data[offset - 1])
			at--, offset--;

		size_t room =
			rest.size - at < model.size - offset ? rest.size - at : model.size - offset;

		return (struct difference_piece){ { rest.data, at },
						  offset,
						  shared_size(rest.data + at, model.data + offset,
							      room) };
	}
	return (struct difference_piece){ .own = rest };
}

bool difference_encode(struct span model, struct span text, size_t most, struct buffer *out)
{
	CLEANUP(blocks_deinit) struct blocks blocks = index_blocks(model);
	size_t end = out->size + most;

	while (text.size > 0 && out->size <= end) {
		struct difference_piece piece = next_piece(&blocks, text, end - out->size);

		if (piece.own.size > end - out->size)
			return false;
		difference_encode_piece(piece, out);
		text.data += piece.own.size + piece.size;
		text.size -= piece.own.size + piece.size;
	}
	return out->size <= end;
}

void difference_encode_piece(struct difference_piece piece, struct buffer *out)
{
	encode_bytes(out, piece.own);
	encode_number(out, piece.offset);
	encode_number(out, piece.size);
}

struct difference_piece difference_decode_piece(struct decoder *decoder)
{
	struct difference_piece piece = { .own = decode_bytes(decoder) };

	piece.offset = decode_number(decoder);
	piece.size = decode_number(decoder);
	return piece;
}
