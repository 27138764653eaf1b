/*
 * Numbers in keys have a fixed width, so that keys sort as the numbers do.
 *
 * A record that is too large for one value is a blob, which etcd holds in pieces. They are written
 * before the commit that names them, and never change.
 */
#include "client/mbshare/layout.h"

#include "protocol/text.h"

#include <endian.h>
#include <stdio.h>
#include <sys/param.h>

enum {
	SEQUENCE_DIGITS = 20,
	PIECE_BYTES = 512 * 1024,
};

struct key key_named(const struct worker *worker, const char *format, ...)
{
	struct key key;
	va_list arguments;

	snprintf(key.text, sizeof(key.text), "%s/%s/", worker->settings->prefix, worker->share);
	key.size = strlen(key.text);
	va_start(arguments, format);
	vsnprintf(key.text + key.size, sizeof(key.text) - key.size, format, arguments);
	va_end(arguments);
	key.size = strlen(key.text);
	return key;
}

struct key log_key(const struct worker *worker, uint64_t sequence)
{
	return key_named(worker, "log/%0*" PRIu64, SEQUENCE_DIGITS, sequence);
}

struct key key_after(struct key folder)
{
	folder.text[folder.size - 1]++;
	return folder;
}

bool log_sequence(struct span key, uint64_t *sequence)
{
	return key.size > SEQUENCE_DIGITS &&
	       text_to_number(
		       (struct span){ key.data + key.size - SEQUENCE_DIGITS, SEQUENCE_DIGITS },
		       sequence);
}

struct etcd_operation get_one(const struct key *key)
{
	return (struct etcd_operation){ .verb = ETCD_GET, .key = key_span(key) };
}

struct etcd_operation get_range(const struct key *first, const struct key *end, uint32_t limit)
{
	return (struct etcd_operation){
		.verb = ETCD_GET, .key = key_span(first), .end = key_span(end), .limit = limit
	};
}

struct etcd_operation put_one(const struct key *key, struct span value)
{
	return (struct etcd_operation){ .verb = ETCD_PUT, .key = key_span(key), .value = value };
}

struct etcd_operation delete_range(const struct key *first, const struct key *end)
{
	return (struct etcd_operation){ .verb = ETCD_DELETE,
					.key = key_span(first),
					.end = end ? key_span(end) : (struct span){ 0 } };
}

struct span only_value(const struct etcd_range *range)
{
	return range->count > 0 ? range->pairs[0].value : span_of("");
}

/* The most that limits.file_bytes can be. */
static const uint64_t most_bytes = UINT64_C(1000) << 20;
static const char mark[4] = { 'b', 'l', 'o', 'b' };

uint64_t pointer_generation(const struct pointer *pointer)
{
	return be64toh(pointer->generation);
}

uint64_t pointer_size(const struct pointer *pointer)
{
	return be64toh(pointer->size);
}

/* Every record is longer than a pointer. */
bool pointer_read(struct span value, struct pointer *pointer)
{
	if (value.size != sizeof(*pointer))
		return false;
	memcpy(pointer, value.data, sizeof(*pointer));
	return memcmp(pointer->mark, mark, sizeof(mark)) == 0 &&
	       pointer_size(pointer) <= most_bytes && pointer_generation(pointer) < INT64_MAX;
}

uint64_t generation_of(struct span snapshot)
{
	struct pointer pointer;

	return pointer_read(snapshot, &pointer) ? pointer_generation(&pointer) : 0;
}

struct key generation_key(const struct worker *worker, enum blob_kind kind, uint64_t generation)
{
	return key_named(worker, "blob/%c/%020" PRIu64 "/", kind, generation);
}

static struct key piece_key(const struct worker *worker, enum blob_kind kind,
			    const struct pointer *pointer, uint64_t index)
{
	CLEANUP(buffer_deinit) struct buffer id = { 0 };

	text_append_hex(&id, (struct span){ (const char *)pointer->id, BLOB_ID_BYTES });
	return key_named(worker, "blob/%c/%020" PRIu64 "/%s/%06" PRIu64, kind,
			 pointer_generation(pointer), buffer_string(&id), index);
}

static uint64_t piece_count(const struct pointer *pointer)
{
	return (pointer_size(pointer) + PIECE_BYTES - 1) / PIECE_BYTES;
}

void blob_delete(struct worker *worker, enum blob_kind kind, const struct pointer *pointer)
{
	struct key first = piece_key(worker, kind, pointer, 0);
	struct key end = piece_key(worker, kind, pointer, piece_count(pointer));
	struct etcd_operation operation = delete_range(&first, &end);
	struct worker quiet = *worker; /* so that the failure which led here is kept */

	worker_perform(&quiet, &operation, 1, 0, NULL);
}

bool blob_write(struct worker *worker, enum blob_kind kind, uint64_t generation, struct span record,
		struct pointer *pointer)
{
	if (record.size < SHARE_PLACE_BYTES + BLOB_ID_BYTES)
		return worker_fail(worker, FAULT_REFUSED,
				   "the daemon sent a record that is cut short");

	struct span rest = { record.data + SHARE_PLACE_BYTES, record.size - SHARE_PLACE_BYTES };

	*pointer =
		(struct pointer){ .generation = htobe64(generation), .size = htobe64(rest.size) };
	memcpy(pointer->start, record.data, SHARE_PLACE_BYTES);
	memcpy(pointer->mark, mark, sizeof(mark));
	memcpy(pointer->id, rest.data, BLOB_ID_BYTES); /* cipher text, and so as good as random */
	for (size_t at = 0; at < rest.size; at += PIECE_BYTES) {
		struct span piece = { rest.data + at,
				      rest.size - at < PIECE_BYTES ? rest.size - at : PIECE_BYTES };
		struct key key = piece_key(worker, kind, pointer, at / PIECE_BYTES);
		struct etcd_operation operation = put_one(&key, piece);

		if (worker_perform(worker, &operation, 1, piece.size, NULL))
			continue;
		worker->fault = FAULT_ETCD;
		if (at > 0)
			blob_delete(worker, kind, pointer);
		return false;
	}
	return true;
}

/* One at a time, so that a connection which breaks takes little with it. */
static bool read_pieces(struct worker *worker, enum blob_kind kind, const struct pointer *pointer)
{
	struct buffer *blob = &worker->downloads.blob, *blob_key = &worker->downloads.blob_key;
	struct key first = piece_key(worker, kind, pointer, 0);

	if (!span_equal(buffer_span(blob_key), key_span(&first))) {
		blob_key->size = blob->size = 0;
		buffer_append(blob_key, first.text, first.size);
	}
	while (blob->size < pointer_size(pointer)) {
		CLEANUP(etcd_answer_deinit) struct etcd_answer answer = { 0 };
		struct key key = piece_key(worker, kind, pointer, blob->size / PIECE_BYTES);
		struct etcd_operation operation = get_one(&key);

		if (!worker_perform(worker, &operation, 1, PIECE_BYTES, &answer))
			return false;

		struct span piece = only_value(answer.ranges);

		if (piece.size != MIN(pointer_size(pointer) - blob->size, PIECE_BYTES))
			break;
		buffer_append(blob, piece.data, piece.size);
	}
	return true;
}

bool record_fetch(struct worker *worker, enum blob_kind kind, struct span value,
		  struct buffer *bundle, bool *is_cut_short)
{
	const struct buffer *blob = &worker->downloads.blob;
	struct pointer pointer;

	if (!pointer_read(value, &pointer)) {
		bundle_add(bundle, value);
		return true;
	}
	if (!read_pieces(worker, kind, &pointer))
		return false;
	*is_cut_short |= blob->size < pointer_size(&pointer);
	bundle_begin_record(bundle, sizeof(pointer.start) + blob->size);
	buffer_append(bundle, pointer.start, sizeof(pointer.start));
	buffer_append(bundle, blob->data, blob->size);
	return true;
}
