/*
 * A box is XChaCha20-Poly1305 under a random nonce, so no two are equal, and an entry's hash also
 * serves as its unique id. A head's tag is a keyed BLAKE2b of its position. An entry is tied to its
 * head by the hash, and a snapshot by having it as associated data.
 */
#include "daemon/share/record.h"

#include "daemon/store/journal/codec.h"

#include <inttypes.h>
#include <sodium.h>
#include <stdio.h>

enum {
	NONCE_BYTES = crypto_aead_xchacha20poly1305_ietf_NPUBBYTES,
	BOX_EXTRA_BYTES = NONCE_BYTES + crypto_aead_xchacha20poly1305_ietf_ABYTES,
};

static const char report_context[] = "report 1";

static const unsigned char *bytes_of(struct span span)
{
	return (const unsigned char *)span.data;
}

static struct span span_after(struct span span, size_t skipped)
{
	return (struct span){ span.data + skipped, span.size - skipped };
}

const char *record_kind_name(enum record_kind kind)
{
	static const char *const names[] = {
#define X(id, name) name,
		RECORD_KINDS(X)
#undef X
	};

	return names[kind];
}

static void box_write(const struct share_keys *keys, struct span context, struct span body,
		      struct buffer *out)
{
	buffer_reserve(out, body.size + BOX_EXTRA_BYTES);

	unsigned char *nonce = (unsigned char *)out->data + out->size;

	randombytes_buf(nonce, NONCE_BYTES);
	crypto_aead_xchacha20poly1305_ietf_encrypt(nonce + NONCE_BYTES, NULL, bytes_of(body),
						   body.size, bytes_of(context), context.size, NULL,
						   nonce, keys->boxes);
	out->size += body.size + BOX_EXTRA_BYTES;
}

static bool box_open(const struct share_keys *keys, struct span context, struct span box,
		     struct buffer *body)
{
	body->size = 0;
	if (box.size < BOX_EXTRA_BYTES)
		return false;
	buffer_reserve(body, box.size);
	if (crypto_aead_xchacha20poly1305_ietf_decrypt(
		    (unsigned char *)body->data, NULL, NULL, bytes_of(box) + NONCE_BYTES,
		    box.size - NONCE_BYTES, bytes_of(context), context.size, bytes_of(box),
		    keys->boxes) != 0)
		return false;
	body->size = box.size - BOX_EXTRA_BYTES;
	return true;
}

static bool refuse_altered(const char *what, struct error *error)
{
	return error_set(error, STATUS_INVALID_DATA,
			 "%s in etcd is damaged, or was altered by someone without the share's key",
			 what);
}

struct share_position share_first_position(void)
{
	struct share_position position = { 0 };

	randombytes_buf(position.id, SHARE_ID_BYTES);
	randombytes_buf(position.hash, SHARE_HASH_BYTES);
	return position;
}

static void compute_tag(const struct share_keys *keys, const char *position,
			unsigned char tag[SHARE_TAG_BYTES])
{
	crypto_generichash(tag, SHARE_TAG_BYTES, (const unsigned char *)position,
			   SHARE_POSITION_BYTES, keys->heads, sizeof(keys->heads));
}

void head_write(const struct share_keys *keys, const struct share_position *position,
		struct buffer *out)
{
	unsigned char tag[SHARE_TAG_BYTES];

	share_position_write(position, out);
	compute_tag(keys, out->data + out->size - SHARE_POSITION_BYTES, tag);
	buffer_append(out, tag, sizeof(tag));
}

bool head_read(struct span record, const char *what, struct share_position *position,
	       struct error *error)
{
	enum position_form form = share_position_read(record, position);

	if (form == POSITION_NEWER)
		return error_set(error, STATUS_INVALID_DATA,
				 "%s in etcd is from a later release; upgrade this host", what);
	return form == POSITION_WHOLE || refuse_altered(what, error);
}

bool head_check(const struct share_keys *keys, struct span record, const char *what,
		struct error *error)
{
	unsigned char tag[SHARE_TAG_BYTES];

	if (record.size < SHARE_HEAD_BYTES)
		return refuse_altered(what, error);
	compute_tag(keys, record.data, tag);
	return sodium_memcmp(tag, record.data + SHARE_POSITION_BYTES, sizeof(tag)) == 0 ||
	       refuse_altered(what, error);
}

bool head_choose_key(struct share_keys *keys, struct span record, const char *what,
		     struct error *error)
{
	CLEANUP(share_keys_wipe) struct share_keys other = { 0 };

	if (head_check(keys, record, what, error))
		return true;
	for (size_t i = 0; i < keys->spare_count; i++) {
		share_keys_derive(&other, &keys->spare[i]);
		if (head_check(&other, record, what, error)) {
			share_keys_swap(keys, i);
			return true;
		}
	}
	return error_set(error, STATUS_WRONG_PASSWORD,
			 "%s in etcd is under a key that this host lacks, or was altered", what);
}

static struct span id_of(const struct share_position *position)
{
	return (struct span){ (const char *)position->id, SHARE_ID_BYTES };
}

static void compute_digest(struct span box, unsigned char digest[SHARE_HASH_BYTES])
{
	crypto_generichash(digest, SHARE_HASH_BYTES, bytes_of(box), box.size, NULL, 0);
}

static void chain(const unsigned char *previous, const unsigned char *digest, unsigned char *hash)
{
	unsigned char both[2 * SHARE_HASH_BYTES];

	memcpy(both, previous, SHARE_HASH_BYTES);
	memcpy(both + SHARE_HASH_BYTES, digest, SHARE_HASH_BYTES);
	crypto_generichash(hash, SHARE_HASH_BYTES, both, sizeof(both), NULL, 0);
}

void entry_box_make(struct entry_box *box, const struct share_keys *keys,
		    const struct share_position *history, struct span body)
{
	box_write(keys, id_of(history), body, &box->bytes);
	compute_digest(buffer_span(&box->bytes), box->digest);
}

void entry_write(const struct share_keys *keys, struct share_position *position,
		 const struct entry_box *box, struct buffer *bundle)
{
	struct share_position previous = *position;

	position->sequence++;
	position->bytes += SHARE_PLACE_BYTES + box->bytes.size;
	chain(previous.hash, box->digest, position->hash);
	bundle_begin_record(bundle, SHARE_PLACE_BYTES + box->bytes.size);
	head_write(keys, position, bundle);
	buffer_append(bundle, previous.hash, SHARE_HASH_BYTES);
	buffer_append(bundle, box->bytes.data, box->bytes.size);
}

bool entry_open(const struct share_keys *keys, struct span record, struct share_position *position,
		struct buffer *body, struct error *error)
{
	unsigned char digest[SHARE_HASH_BYTES], hash[SHARE_HASH_BYTES];
	struct share_position next;
	char what[48];

	snprintf(what, sizeof(what), "entry %" PRIu64, position->sequence + 1);
	if (!head_read(record, what, &next, error) || !head_check(keys, record, what, error))
		return false;
	if (record.size < SHARE_PLACE_BYTES || !share_same_id(&next, position) ||
	    next.sequence != position->sequence + 1)
		return refuse_altered(what, error);

	const unsigned char *previous = bytes_of(record) + SHARE_HEAD_BYTES;
	struct span box = span_after(record, SHARE_PLACE_BYTES);

	compute_digest(box, digest);
	chain(previous, digest, hash);
	if (memcmp(hash, next.hash, SHARE_HASH_BYTES) != 0 ||
	    !box_open(keys, id_of(position), box, body))
		return refuse_altered(what, error);
	if (memcmp(previous, position->hash, SHARE_HASH_BYTES) != 0)
		return error_set(error, STATUS_CONFLICT, "%s in etcd follows another history",
				 what);
	*position = next;
	return true;
}

void share_snapshot_write(const struct share_keys *keys, const struct share_position *position,
			  struct span body, struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer head = { 0 };

	head_write(keys, position, &head);
	buffer_append(out, head.data, head.size);
	box_write(keys, buffer_span(&head), body, out);
}

bool share_snapshot_open(const struct share_keys *keys, struct span record,
			 struct share_position *position, struct buffer *body, struct error *error)
{
	static const char what[] = "the snapshot";

	return head_read(record, what, position, error) &&
	       (box_open(keys, (struct span){ record.data, SHARE_HEAD_BYTES },
			 span_after(record, SHARE_HEAD_BYTES), body) ||
		refuse_altered(what, error));
}

void host_report_write(const struct share_keys *keys, const struct host_report *report,
		       struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer body = { 0 };

	encode_bytes(&body, span_of(report->host));
	encode_bytes(&body, id_of(&report->position));
	encode_number(&body, report->position.sequence);
	encode_number(&body, report->state);
	encode_number(&body, report->time);
	encode_bytes(&body, span_of(report->problem.text));
	encode_number(&body, report->taken_up);
	encode_number(&body, report->kinds);
	encode_number(&body, report->place);
	encode_number(&body, report->run);
	encode_number(&body, report->displaced_run);
	encode_number(&body, report->spare_count);
	for (size_t i = 0; i < report->spare_count; i++)
		encode_number(&body, report->spare_keys[i]);
	encode_bytes(&body, report->consumers);
	encode_number(&body, report->unlisted);
	encode_bytes(&body, report->rollouts);
	encode_bytes(&body, report->failed_trials);
	box_write(keys, span_of(report_context), buffer_span(&body), out);
}

bool host_report_decode(struct span body, struct host_report *report)
{
	struct decoder decoder = { .rest = body };

	*report = (struct host_report){ 0 };
	decode_share_name(&decoder, report->host);
	decode_exactly(&decoder, report->position.id, SHARE_ID_BYTES);
	report->position.sequence = decode_number(&decoder) & INT64_MAX;

	uint64_t state = decode_number(&decoder);

	report->state = state < SHARE_STATES ? (enum share_state)state : SHARE_STOPPED;
	report->time = decode_number(&decoder) & INT64_MAX;

	struct span problem = decode_bytes(&decoder);

	error_format(&report->problem, STATUS_OK, "%.*s", (int)problem.size, problem.data);
	report->taken_up = report->position.sequence;
	if (decoder.rest.size == 0)
		return !decoder.failed;
	report->taken_up = decode_number(&decoder) & INT64_MAX;
	report->kinds = decode_number(&decoder);
	report->place = decode_number(&decoder);
	report->run = decode_number(&decoder);
	report->displaced_run = decode_number(&decoder);
	for (uint64_t left = decode_number(&decoder); left > 0 && !decoder.failed; left--) {
		uint64_t id = decode_number(&decoder);

		if (report->spare_count < MOST_SPARE_KEYS)
			report->spare_keys[report->spare_count++] = id;
	}
	report->consumers = decode_bytes(&decoder);
	report->unlisted = decode_number(&decoder) & INT64_MAX;
	report->rollouts = decode_bytes(&decoder);
	report->failed_trials = decode_bytes(&decoder);
	return !decoder.failed;
}

bool host_report_open(const struct share_keys *keys, struct span record, struct buffer *body,
		      struct host_report *report)
{
	CLEANUP(share_keys_wipe) struct share_keys other = { 0 };
	bool is_open = box_open(keys, span_of(report_context), record, body);

	for (size_t i = 0; !is_open && i < keys->spare_count + keys->has_former; i++) {
		share_keys_derive(&other, i < keys->spare_count ? &keys->spare[i] : &keys->former);
		is_open = box_open(&other, span_of(report_context), record, body);
	}
	return is_open && host_report_decode(buffer_span(body), report);
}
