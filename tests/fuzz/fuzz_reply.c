/* Any bytes as a reply: scanned whole and in pieces, built, and put through every decoder. */
#include "client/lib/decode.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void decode_every_way(const struct reply *reply)
{
	static const struct shape *const shapes[] = {
		&name_shape,	&record_shape,	    &records_shape, &key_shape,
		&subtree_shape, &feed_shape,	    &outcome_shape, &history_shape,
		&backups_shape, &handle_info_shape, &log_shape,
	};
	struct span sentence;

	for (size_t i = 0; i < COUNT_OF(shapes); i++) {
		void *result;

		if ((decode(shapes[i], reply, &result) == MB_OK) != (result != NULL))
			abort();
		mb_free(result);
	}
	if (reply->type == REPLY_ERROR && decode_error(reply, &sentence) == MB_OK)
		abort();
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *input = (const char *)data;
	struct reply_scan whole = { 0 }, pieces = { 0 };
	enum reply_progress progress = reply_scan(&whole, (struct span){ input, size });
	enum reply_progress so_far = REPLY_PARTIAL;

	for (size_t have = 0; have < size && so_far == REPLY_PARTIAL;) {
		have += 1 + data[have] % 7;
		so_far = reply_scan(&pieces, (struct span){ input, have < size ? have : size });
	}
	if (so_far != progress || pieces.size != whole.size || pieces.parts != whole.parts)
		abort();
	if (progress != REPLY_WHOLE)
		return 0;

	struct reply *tree = malloc(reply_tree_size(&whole));

	reply_build(&whole, input, tree);
	decode_every_way(tree);
	free(tree);
	return 0;
}
