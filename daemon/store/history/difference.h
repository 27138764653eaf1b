/* One text as pieces of another, and the bytes between them. */
#pragma once

#include "daemon/store/journal/codec.h"

/* Appends the pieces that make `text` out of `model`. False if they take more than `most` bytes. */
bool difference_encode(struct span model, struct span text, size_t most, struct buffer *out);

/* Bytes of its own, and then a range of the model. Either may be empty. */
struct difference_piece {
	struct span own;
	uint64_t offset, size;
};

void difference_encode_piece(struct difference_piece piece, struct buffer *out);
struct difference_piece difference_decode_piece(struct decoder *decoder);
