/* Copies replies into the public structures, checking every part. Extra parts are ignored. */
#pragma once

#include "protocol/reply.h"

#include <metabase.h>

/* The first failure stays in `status`, so that decoding can go on without checks. */
struct decoder {
	void *result;
	mb_status status;
};

struct shape {
	size_t size;
	void (*decode)(struct decoder *decoder, const struct reply *reply, void *into);
};

extern const struct shape name_shape, record_shape, records_shape, key_shape, subtree_shape,
	feed_shape, log_shape, outcome_shape, history_shape, backups_shape, handle_info_shape,
	proposal_shape, settings_shape;

/* Makes a new result, and stores its address, or NULL, in the pointer that `result` points to. */
mb_status decode(const struct shape *shape, const struct reply *reply, void *result);

/* Stores a result as decode() does, or frees it if the caller has passed NULL for it. */
void deliver(void *root, void *result);

/* Decodes a record's value alone, and gives its attributes and marks. */
void decode_bare_record(struct decoder *decoder, const struct reply *reply, mb_record *record);

/* Decodes a value whose type is given as a number. */
void decode_typed_value(struct decoder *decoder, const struct reply *type,
			const struct reply *reply, mb_value *value);

/* The status of an error reply, and its sentence. */
mb_status decode_error(const struct reply *reply, struct span *sentence);
