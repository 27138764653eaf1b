/* Any bytes as a reply from etcd: unframed whole and in pieces, and decoded every way. */
#include "client/mbshare/etcd/failures.h"
#include "client/mbshare/etcd/messages.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void require(bool truth)
{
	if (!truth)
		abort();
}

/* Reads every byte, for the sanitizer to check. */
static void copy_pairs(const struct etcd_pair *pairs, size_t count)
{
	CLEANUP(buffer_deinit) struct buffer copy = { 0 };

	for (size_t i = 0; i < count; i++) {
		require(pairs[i].key.data && pairs[i].value.data);
		buffer_append(&copy, pairs[i].key.data, pairs[i].key.size);
		buffer_append(&copy, pairs[i].value.data, pairs[i].value.size);
	}
}

static void require_one_line(struct span text)
{
	for (size_t i = 0; i < text.size; i++)
		require((unsigned char)text.data[i] >= ' ');
}

static void decode_as_answer(struct span message)
{
	const struct etcd_compare compare = { .test = ETCD_IS_ABSENT, .key = span_of("a") };
	const struct etcd_operation success[] = { { .verb = ETCD_PUT }, { .verb = ETCD_DELETE } };
	const struct etcd_operation failure[] = {
		{ .verb = ETCD_GET, .key = span_of("a") },
		{ .verb = ETCD_GET, .key = span_of("b"), .end = span_of("c"), .limit = 3 },
	};
	const struct etcd_transaction transaction = { &compare, success, failure, 1, 2, 2, 0 };
	CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };

	if (!transaction_decode(message, &transaction, &answer))
		return;
	require(answer.count == 2);
	require(answer.ranges[0].count <= (answer.succeeded ? 0 : 1));
	require(answer.ranges[1].count <= (answer.succeeded ? 0 : 3));
	for (size_t i = 0; i < answer.count; i++)
		copy_pairs(answer.ranges[i].pairs, answer.ranges[i].count);
}

static void decode_as_watch_reply(struct span message)
{
	CLEANUP(watch_reply_deinit) struct watch_reply reply = { 0 };
	CLEANUP(failure_deinit) struct failure failure = { 0 };

	if (!watch_decode(message, &reply))
		return;
	copy_pairs(reply.events.puts, reply.events.put_count);
	failure_from_canceled_watch(&failure, "http://etcd", reply.cancel_reason);
	require_one_line(buffer_span(&failure.text));
}

static bool frame_again(void *frames, struct span message)
{
	memcpy(frame_append(frames, message.size), message.data, message.size);
	return true;
}

static bool decode_every_way(void *frames, struct span message)
{
	CLEANUP(buffer_deinit) struct buffer token = { 0 };
	/* Of the exact size, so that reading past its end is noticed. */
	char *copy = memcpy(malloc(message.size ? message.size : 1), message.data, message.size);
	struct span exact = { copy, message.size };

	decode_as_answer(exact);
	transaction_decode(exact, &(struct etcd_transaction){ .lease_seconds = 1 },
			   &(struct etcd_answer){ 0 });
	decode_as_watch_reply(exact);
	if (login_decode(exact, &token))
		require_one_line(buffer_span(&token));
	free(copy);
	return frame_again(frames, message);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *input = (const char *)data;
	CLEANUP(buffer_deinit) struct buffer from_whole = { 0 };
	CLEANUP(buffer_deinit) struct buffer from_pieces = { 0 };
	CLEANUP(frame_reader_deinit)
	struct frame_reader whole = { .take = decode_every_way, .context = &from_whole };
	CLEANUP(frame_reader_deinit)
	struct frame_reader pieces = { .take = frame_again, .context = &from_pieces };

	frame_reader_feed(&whole, (struct span){ input, size });
	for (size_t have = 0, step; have < size && !pieces.fault; have += step) {
		step = 1 + data[have] % 7;
		frame_reader_feed(
			&pieces,
			(struct span){ input + have, step < size - have ? step : size - have });
	}
	require(whole.fault == pieces.fault);
	require(span_equal(buffer_span(&from_whole), buffer_span(&from_pieces)));
	require(span_equal(buffer_span(&from_whole), (struct span){ input, from_whole.size }));

	/* Most changes to a message would spoil its frame, so the input is tried as one too. */
	decode_every_way(&from_whole, (struct span){ input, size });
	return 0;
}
