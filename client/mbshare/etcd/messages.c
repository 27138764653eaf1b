/* Converts between the types of etcd.h and the messages of etcd.proto, in gRPC's frames. */
#include "client/mbshare/etcd/messages.h"

#include <endian.h>
#include <etcd.pb-c.h>
#include <obstack.h>
#include <stdlib.h>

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

/* All the memory of one message. */
struct arena {
	struct obstack memory;
	size_t decoded_bytes;
};

static void *allocate_chunk(size_t size)
{
	return buffer_reallocate(NULL, size);
}

static struct arena *arena_new(void)
{
	struct arena *arena = allocate_chunk(sizeof(*arena));

	arena->decoded_bytes = 0;
	obstack_specify_allocation(&arena->memory, 0, 0, allocate_chunk, free);
	return arena;
}

static void arena_free(struct arena *arena)
{
	if (arena)
		obstack_free(&arena->memory, NULL);
	free(arena);
}

/* glibc's obstack macros align an address by adding it to NULL, which clang's UBSan reports. */
__attribute__((no_sanitize("pointer-overflow"))) static void *arena_take(struct arena *arena,
									 size_t size)
{
	return obstack_alloc(&arena->memory, (int)size);
}

#define NEW(arena, type, count) ((type *)arena_take(arena, (count) * sizeof(type)))

static ProtobufCBinaryData bytes_of(struct span span)
{
	return (ProtobufCBinaryData){ span.size, (uint8_t *)(span.data ? span.data : "") };
}

static struct span span_from(ProtobufCBinaryData bytes)
{
	return (struct span){ bytes.data ? (const char *)bytes.data : "", bytes.len };
}

static void encode(const ProtobufCMessage *message, struct buffer *frame)
{
	protobuf_c_message_pack(message,
				frame_append(frame, protobuf_c_message_get_packed_size(message)));
}

static Pb__Compare *compare_message(struct arena *arena, const struct etcd_compare *compare)
{
	Pb__Compare *message = NEW(arena, Pb__Compare, 1);

	pb__compare__init(message);
	message->key = bytes_of(compare->key);
	if (compare->test == ETCD_VALUE_IS) {
		message->target = PB__COMPARE__TARGET__VALUE;
		message->has_value = true;
		message->value = bytes_of(compare->value);
	} else {
		/* A key that is absent has version 0. */
		message->has_version = true;
		if (compare->test == ETCD_IS_PRESENT)
			message->result = PB__COMPARE__RESULT__GREATER;
	}
	return message;
}

static Pb__RequestOp *operation_message(struct arena *arena, const struct etcd_operation *operation)
{
	Pb__RequestOp *message = NEW(arena, Pb__RequestOp, 1);

	pb__request_op__init(message);
	switch (operation->verb) {
	case ETCD_GET:
		pb__range_request__init(message->get = NEW(arena, Pb__RangeRequest, 1));
		message->get->key = bytes_of(operation->key);
		message->get->has_range_end = operation->end.size > 0;
		message->get->range_end = bytes_of(operation->end);
		message->get->limit = operation->limit;
		break;
	case ETCD_PUT:
		pb__put_request__init(message->put = NEW(arena, Pb__PutRequest, 1));
		message->put->key = bytes_of(operation->key);
		message->put->value = bytes_of(operation->value);
		message->put->lease = operation->lease;
		break;
	case ETCD_DELETE:
		pb__delete_request__init(message->remove = NEW(arena, Pb__DeleteRequest, 1));
		message->remove->key = bytes_of(operation->key);
		message->remove->has_range_end = operation->end.size > 0;
		message->remove->range_end = bytes_of(operation->end);
		break;
	}
	return message;
}

static Pb__RequestOp **branch_messages(struct arena *arena, const struct etcd_operation *operations,
				       size_t count)
{
	Pb__RequestOp **messages = NEW(arena, Pb__RequestOp *, count);

	for (size_t i = 0; i < count; i++)
		messages[i] = operation_message(arena, &operations[i]);
	return messages;
}

void transaction_encode(const struct etcd_transaction *transaction, struct buffer *frame)
{
	struct arena *arena = arena_new();
	Pb__TxnRequest request = PB__TXN_REQUEST__INIT;
	Pb__LeaseRequest lease = PB__LEASE_REQUEST__INIT;

	request.n_compares = transaction->compare_count;
	request.compares = NEW(arena, Pb__Compare *, request.n_compares);
	for (size_t i = 0; i < request.n_compares; i++)
		request.compares[i] = compare_message(arena, &transaction->compares[i]);
	request.n_success = transaction->success_count;
	request.success = branch_messages(arena, transaction->success, request.n_success);
	request.n_failure = transaction->failure_count;
	request.failure = branch_messages(arena, transaction->failure, request.n_failure);
	lease.seconds = transaction->lease_seconds;
	encode(lease.seconds ? &lease.base : &request.base, frame);
	arena_free(arena);
}

void watch_encode(struct span key, struct span end, struct buffer *frame)
{
	Pb__WatchCreateRequest create = PB__WATCH_CREATE_REQUEST__INIT;
	Pb__WatchRequest request = PB__WATCH_REQUEST__INIT;

	create.key = bytes_of(key);
	create.has_range_end = end.size > 0;
	create.range_end = bytes_of(end);
	request.create = &create;
	encode(&request.base, frame);
}

void login_encode(const char *user, const char *password, struct buffer *frame)
{
	Pb__LoginRequest request = PB__LOGIN_REQUEST__INIT;

	request.name = bytes_of(span_of(user));
	request.password = bytes_of(span_of(password ? password : ""));
	encode(&request.base, frame);
}

static void *allocate_within_limit(void *context, size_t size)
{
	struct arena *arena = context;

	if (size > DECODING_MOST_BYTES - arena->decoded_bytes)
		return NULL;
	arena->decoded_bytes += size;
	return arena_take(arena, size);
}

static void free_with_arena(void *context, void *memory)
{
	(void)context;
	(void)memory;
}

static void *decode(const ProtobufCMessageDescriptor *type, struct span message,
		    struct arena *arena)
{
	ProtobufCAllocator allocator = { allocate_within_limit, free_with_arena, arena };

	return protobuf_c_message_unpack(type, &allocator, message.size,
					 (const uint8_t *)message.data);
}

static struct etcd_pair pair_from(const Pb__KeyValue *pair)
{
	return (struct etcd_pair){ span_from(pair->key), span_from(pair->value), pair->lease };
}

static bool is_before(struct span a, struct span b)
{
	int order = memcmp(a.data, b.data, a.size < b.size ? a.size : b.size);

	return order < 0 || (order == 0 && a.size < b.size);
}

static bool was_asked_for(const struct etcd_operation *get, struct span key)
{
	/* etcd takes a lone zero byte for "no end". */
	bool is_open = span_equal(get->end, (struct span){ "", 1 });

	if (get->end.size == 0)
		return span_equal(key, get->key);
	return !is_before(key, get->key) && (is_open || is_before(key, get->end));
}

static bool read_range(struct arena *arena, const struct etcd_operation *operation,
		       const Pb__ResponseOp *response, struct etcd_range *range)
{
	const Pb__RangeResponse *got = response->get;

	*range = (struct etcd_range){ 0 };
	if (operation->verb != ETCD_GET)
		return operation->verb == ETCD_PUT ? response->put : response->remove;
	/* "More" after nothing would keep a caller paging for ever. */
	if (!got || (operation->limit && got->n_pairs > operation->limit) ||
	    (got->more && got->n_pairs == 0))
		return false;

	struct etcd_pair *pairs = NEW(arena, struct etcd_pair, got->n_pairs);

	for (size_t i = 0; i < got->n_pairs; i++) {
		pairs[i] = pair_from(got->pairs[i]);
		if (!was_asked_for(operation, pairs[i].key) ||
		    (i > 0 && !is_before(pairs[i - 1].key, pairs[i].key)))
			return false;
	}
	*range = (struct etcd_range){ pairs, got->n_pairs, got->more };
	return true;
}

static bool read_answer(struct arena *arena, const Pb__TxnResponse *response,
			const struct etcd_transaction *transaction, struct etcd_answer *answer)
{
	bool succeeded = response->succeeded;
	const struct etcd_operation *branch =
		succeeded ? transaction->success : transaction->failure;
	size_t count = succeeded ? transaction->success_count : transaction->failure_count;
	struct etcd_range *ranges = NEW(arena, struct etcd_range, count);

	if (response->n_responses != count || (!succeeded && transaction->compare_count == 0))
		return false;
	for (size_t i = 0; i < count; i++)
		if (!read_range(arena, &branch[i], response->responses[i], &ranges[i]))
			return false;
	*answer = (struct etcd_answer){
		.succeeded = succeeded, .ranges = ranges, .count = count, .owner = arena
	};
	return true;
}

static bool lease_decode(struct span message, struct etcd_answer *answer)
{
	struct arena *arena = arena_new();
	const Pb__LeaseResponse *response = decode(&pb__lease_response__descriptor, message, arena);

	answer->lease = response ? response->id : 0;
	arena_free(arena);
	return answer->lease != 0;
}

bool transaction_decode(struct span message, const struct etcd_transaction *transaction,
			struct etcd_answer *answer)
{
	if (transaction->lease_seconds)
		return lease_decode(message, answer);

	struct arena *arena = arena_new();
	const Pb__TxnResponse *response = decode(&pb__txn_response__descriptor, message, arena);

	if (response && read_answer(arena, response, transaction, answer))
		return true;
	arena_free(arena);
	return false;
}

void etcd_answer_deinit(struct etcd_answer *answer)
{
	arena_free(answer->owner);
	*answer = (struct etcd_answer){ 0 };
}

bool login_decode(struct span message, struct buffer *token)
{
	struct arena *arena = arena_new();
	const Pb__LoginResponse *response = decode(&pb__login_response__descriptor, message, arena);
	struct span text = response ? span_from(response->token) : span_of("");
	bool is_fit = text.size > 0 && text.size <= TOKEN_MOST_BYTES;

	for (size_t i = 0; is_fit && i < text.size; i++)
		is_fit = text.data[i] > ' ' && text.data[i] <= '~';
	if (is_fit)
		buffer_append(token, text.data, text.size);
	arena_free(arena);
	return is_fit;
}

bool watch_decode(struct span message, struct watch_reply *reply)
{
	struct arena *arena = arena_new();
	const Pb__WatchResponse *response = decode(&pb__watch_response__descriptor, message, arena);

	if (!response) {
		arena_free(arena);
		return false;
	}

	struct etcd_pair *puts = NEW(arena, struct etcd_pair, response->n_events);

	*reply = (struct watch_reply){ .created = response->created,
				       .canceled = response->canceled,
				       .cancel_reason = span_from(response->cancel_reason),
				       .events.puts = puts,
				       .owner = arena };
	for (size_t i = 0; i < response->n_events; i++) {
		if (response->events[i]->is_delete)
			reply->events.delete_count++;
		else
			puts[reply->events.put_count++] = pair_from(response->events[i]->pair);
	}
	return true;
}

void watch_reply_deinit(struct watch_reply *reply)
{
	arena_free(reply->owner);
	*reply = (struct watch_reply){ 0 };
}
