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

enum subkey {
	SUBKEY_BOXES = 1,
	SUBKEY_HEADS = 2,
	SUBKEY_SECRETS = 3,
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

struct value *share_key_seal(const struct keyring *keyring, struct span material)
{
	static const unsigned char purpose[] = "metabased share key 1";
	unsigned char key[SECRET_KEY_BYTES];

	crypto_generichash(key, sizeof(key), bytes_of(material), material.size, purpose,
			   sizeof(purpose) - 1);

	struct value *sealed = secret_seal(
		keyring,
		(struct value_header){ .type = TYPE_BINARY, .attributes = ATTRIBUTE_SECURE },
		(struct span){ (const char *)key, sizeof(key) });

	sodium_memzero(key, sizeof(key));
	return sealed;
}

static void derive(const struct value *key, enum subkey which, unsigned char *subkey)
{
	crypto_kdf_derive_from_key(subkey, SECRET_KEY_BYTES, which, "mbshare1",
				   bytes_of(value_data(key)));
}

bool share_keys_open(struct share_keys *keys, const struct share *share,
		     const struct keyring *keyring, struct error *error)
{
	CLEANUP(value_release) struct value *key = secret_open(keyring, share->key, error);

	if (!key || key->size != SECRET_KEY_BYTES)
		return error_set(
			error, STATUS_SEALED,
			"the daemon's key for secrets has changed, and no longer opens the "
			"share's key; run `mbctl share join %s` again",
			share->name);
	derive(key, SUBKEY_BOXES, keys->boxes);
	derive(key, SUBKEY_HEADS, keys->heads);
	derive(key, SUBKEY_SECRETS, keys->secrets.working);
	keys->secrets.list = NULL;
	return true;
}

void share_keys_wipe(struct share_keys *keys)
{
	sodium_memzero(keys, sizeof(*keys));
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
	return !decoder.failed;
}

bool host_report_open(const struct share_keys *keys, struct span record, struct host_report *report)
{
	CLEANUP(buffer_deinit) struct buffer body = { 0 };

	return box_open(keys, span_of(report_context), record, &body) &&
	       host_report_decode(buffer_span(&body), report);
}
