/*
 * All of a share's keys are stored as one sealed value, which begins with the key in use.
 *
 * A key that the share has left is retired, because an evicted host still has it. If a key file
 * could bring it back as a spare one, the next change of key might let that host in again.
 */
#include "daemon/share/keys.h"

#include "daemon/store/journal/codec.h"

#include <endian.h>
#include <sodium.h>

enum subkey {
	SUBKEY_BOXES = 1,
	SUBKEY_HEADS = 2,
	SUBKEY_SECRETS = 3,
	SUBKEY_ID = 4,
};

static void key_from_material(struct share_key *key, struct span material)
{
	static const unsigned char purpose[] = "metabased share key 1";

	crypto_generichash(key->bytes, sizeof(key->bytes), (const unsigned char *)material.data,
			   material.size, purpose, sizeof(purpose) - 1);
}

static struct span span_of_keys(const struct share_key *keys, size_t count)
{
	return (struct span){ (const char *)keys, count * sizeof(*keys) };
}

static struct value *seal(const struct keyring *keyring, struct span bytes)
{
	return secret_seal(
		keyring,
		(struct value_header){ .type = TYPE_BINARY, .attributes = ATTRIBUTE_SECURE },
		bytes);
}

struct value *share_key_seal(const struct keyring *keyring, struct span material)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };

	key_from_material(&keys.current, material);
	return seal(keyring, span_of_keys(&keys.current, 1));
}

static void derive(const struct share_key *key, enum subkey which, unsigned char *subkey)
{
	crypto_kdf_derive_from_key(subkey, SECRET_KEY_BYTES, which, "mbshare1", key->bytes);
}

void share_keys_derive(struct share_keys *keys, const struct share_key *key)
{
	derive(key, SUBKEY_BOXES, keys->boxes);
	derive(key, SUBKEY_HEADS, keys->heads);
	derive(key, SUBKEY_SECRETS, keys->secrets.working);
}

uint64_t share_key_id(const struct share_key *key)
{
	unsigned char subkey[SECRET_KEY_BYTES];
	uint64_t id;

	derive(key, SUBKEY_ID, subkey);
	memcpy(&id, subkey, sizeof(id));
	return be64toh(id) | 1;
}

const struct share_key *share_keys_find_spare(const struct share_keys *keys, uint64_t id)
{
	for (size_t i = 0; i < keys->spare_count; i++)
		if (share_key_id(&keys->spare[i]) == id)
			return &keys->spare[i];
	return NULL;
}

static void drop_spare(struct share_keys *keys, const struct share_key *key)
{
	if (!key)
		return;

	size_t index = (size_t)(key - keys->spare);

	memmove(&keys->spare[index], key + 1, (--keys->spare_count - index) * sizeof(*key));
}

static bool is_retired(const struct share_keys *keys, uint64_t id)
{
	for (size_t i = 0; i < keys->retired_count; i++)
		if (keys->retired[i] == id)
			return true;
	return false;
}

static void retire(struct share_keys *keys, uint64_t id)
{
	drop_spare(keys, share_keys_find_spare(keys, id));
	if (is_retired(keys, id))
		return;
	if (keys->retired_count == MOST_RETIRED_KEYS)
		memmove(keys->retired, keys->retired + 1, --keys->retired_count * sizeof(id));
	keys->retired[keys->retired_count++] = id;
}

bool share_keys_add(struct share_keys *keys, struct span material)
{
	CLEANUP(share_keys_wipe) struct share_keys given = { 0 };

	key_from_material(&given.current, material);

	uint64_t id = share_key_id(&given.current);

	if (id == share_key_id(&keys->current))
		return true;
	if (is_retired(keys, id))
		return false;
	drop_spare(keys, share_keys_find_spare(keys, id));
	if (keys->spare_count == MOST_SPARE_KEYS)
		drop_spare(keys, keys->spare);
	keys->spare[keys->spare_count++] = given.current;
	return true;
}

void share_keys_add_all(struct share_keys *keys, struct span bundle)
{
	for (struct span material; bundle_next(&bundle, &material);)
		share_keys_add(keys, material);
}

void share_keys_swap(struct share_keys *keys, size_t spare)
{
	keys->former = keys->current;
	keys->has_former = true;
	keys->current = keys->spare[spare];
	keys->spare[spare] = keys->former;
	share_keys_derive(keys, &keys->current);
}

bool share_keys_change(struct share_keys *keys, uint64_t id, uint64_t sequence)
{
	const struct share_key *next = share_keys_find_spare(keys, id);

	if (!next)
		return false;

	size_t index = (size_t)(next - keys->spare);

	share_keys_swap(keys, index);
	for (size_t i = 0; i <= index; i++)
		retire(keys, share_key_id(keys->spare));
	keys->since = sequence;
	return true;
}

bool share_keys_succeed(struct share_keys *keys, const struct share_keys *old)
{
	CLEANUP(share_keys_wipe) struct share_keys past = *old;
	uint64_t id = share_key_id(&keys->current);

	share_keys_change(&past, id, 0); /* to go on under a spare key is a change of key too */
	for (size_t i = 0; i < past.retired_count; i++)
		retire(keys, past.retired[i]);
	return !is_retired(keys, id);
}

void share_keys_encode_past(const struct share_keys *keys, struct buffer *out)
{
	encode_number(out, keys->since);
	encode_number(out, keys->retired_count);
	for (size_t i = 0; i < keys->retired_count; i++)
		encode_number(out, keys->retired[i]);
}

void share_keys_decode_past(struct share_keys *keys, struct decoder *decoder)
{
	keys->since = decode_number(decoder);
	for (uint64_t count = decode_number(decoder); count > 0 && !decoder->failed; count--)
		retire(keys, decode_number(decoder));
}

static size_t decode_keys(struct decoder *decoder, struct share_key *keys, size_t most)
{
	struct span bytes = decode_bytes(decoder);
	size_t count = bytes.size / sizeof(*keys);

	if (count == 0 || count > most)
		return 0;
	memcpy(keys, bytes.data, count * sizeof(*keys));
	return count;
}

bool share_keys_open(struct share_keys *keys, const struct share *share,
		     const struct keyring *keyring, struct error *error)
{
	if (!share_is_joined(share))
		return share_refuse_unjoined(share, error);

	CLEANUP(value_release) struct value *stored = secret_open(keyring, share->key, error);

	if (!stored || stored->size < SECRET_KEY_BYTES)
		return error_set(
			error, STATUS_SEALED,
			"the daemon's key for secrets has changed, and no longer opens the "
			"share's key; run `mbctl share join %s` again",
			share->name);

	struct decoder decoder = { .rest = { stored->data + SECRET_KEY_BYTES,
					     stored->size - SECRET_KEY_BYTES } };

	*keys = (struct share_keys){ 0 };
	memcpy(keys->current.bytes, stored->data, SECRET_KEY_BYTES);
	share_keys_derive(keys, &keys->current);
	share_keys_decode_past(keys, &decoder);
	keys->spare_count = decode_keys(&decoder, keys->spare, MOST_SPARE_KEYS);
	keys->has_former = decode_keys(&decoder, &keys->former, 1);
	return true;
}

void share_keys_store(const struct share_keys *keys, struct share *share,
		      const struct keyring *keyring)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { .secret = true };

	buffer_append(&bytes, keys->current.bytes, SECRET_KEY_BYTES);
	if (keys->spare_count > 0 || keys->retired_count > 0) {
		share_keys_encode_past(keys, &bytes);
		encode_bytes(&bytes, span_of_keys(keys->spare, keys->spare_count));
		encode_bytes(&bytes, span_of_keys(&keys->former, keys->has_former));
	}
	value_unref(share->key);
	share->key = seal(keyring, buffer_span(&bytes));
}

void share_keys_wipe(struct share_keys *keys)
{
	sodium_memzero(keys, sizeof(*keys));
}
