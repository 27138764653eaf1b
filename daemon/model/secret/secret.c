/*
 * Sealed bytes are the magic, a version, a tag and the cipher text. The tag is a keyed BLAKE2b of
 * the magic, the version, the data type and the padded data, and is also the nonce with which
 * XChaCha20 encrypts that data under a second key: the SIV construction.
 */
#include "daemon/model/secret/secret.h"

#include "daemon/base/memory.h"
#include "daemon/model/tree/children.h"
#include "daemon/model/tree/value.h"

#include <endian.h>
#include <sodium.h>

enum {
	MAGIC_BYTES = 4,
	SEAL_VERSION = 1,
	TAG_BYTES = crypto_stream_xchacha20_NONCEBYTES,
	PAD_BYTES = 64,
	WINDOWS_SIGNATURE_BYTES = 64,
};

enum subkey {
	SUBKEY_TAG = 1,
	SUBKEY_CIPHER = 2,
	SUBKEY_PASSWORD_CHECK = 3,
};

static const char our_magic[] = "mbSl", windows_magic[] = "IcDb";

struct sealed {
	char magic[MAGIC_BYTES];
	uint8_t version;
	unsigned char tag[TAG_BYTES];
	unsigned char text[];
};

/* As in the files of IIS 6. A value with another size of signature is taken on trust. */
struct windows_header {
	char magic[MAGIC_BYTES];
	uint32_t size; /* of all that follows it */
	uint32_t data_size, signature_size;
};

_Static_assert(SECRET_KEY_BYTES == crypto_kdf_KEYBYTES, "subkeys derive from a keyring's keys");
_Static_assert(SECRET_SALT_BYTES == crypto_pwhash_SALTBYTES, "the salt is Argon2id's");

static bool has_magic(struct span bytes, const char *magic)
{
	return bytes.size >= MAGIC_BYTES && memcmp(bytes.data, magic, MAGIC_BYTES) == 0;
}

static bool has_any_magic(struct span bytes)
{
	return has_magic(bytes, our_magic) || has_magic(bytes, windows_magic);
}

bool secret_text_is_sealed(struct span text)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	size_t magic_digits = (size_t)2 * MAGIC_BYTES;

	/* Admission asks this of every new value, and nearly all fail at their first bytes. */
	return text.size >= magic_digits &&
	       text_from_hex((struct span){ text.data, magic_digits }, &bytes) &&
	       has_any_magic(buffer_span(&bytes)) && text_from_hex(text, &bytes);
}

bool value_holds_sealed_text(const struct value *value)
{
	if (value->kind != VALUE_PROPERTY || value->form != FORM_PLAIN || value_is_secret(value) ||
	    data_type_is_number(value->type))
		return false;
	return data_type_is_bytes(value->type)
		       ? has_any_magic(value_data(value))
		       : secret_text_is_sealed(text_trim(span_of(value->data)));
}

bool secret_is_from_windows(const struct value *value)
{
	return value->form == FORM_SEALED && has_magic(value_data(value), windows_magic);
}

bool secret_is_whole(const struct value *value)
{
	const struct sealed *sealed = (const struct sealed *)value->data;
	struct windows_header header;

	if (has_magic(value_data(value), our_magic))
		return value->size > sizeof(*sealed) &&
		       (sealed->version != SEAL_VERSION ||
			(value->size - sizeof(*sealed)) % PAD_BYTES == 0);
	if (value->size < sizeof(header))
		return true;
	memcpy(&header, value->data, sizeof(header));
	return le32toh(header.signature_size) != WINDOWS_SIGNATURE_BYTES ||
	       le32toh(header.size) == value->size - offsetof(struct windows_header, data_size);
}

static void derive(const unsigned char *key, enum subkey which,
		   unsigned char subkey[SECRET_KEY_BYTES])
{
	crypto_kdf_derive_from_key(subkey, SECRET_KEY_BYTES, which, "metabase", key);
}

static void compute_tag(const unsigned char *key, uint8_t type, const unsigned char *padded,
			size_t size, unsigned char tag[TAG_BYTES])
{
	const unsigned char context[] = { SEAL_VERSION, type };
	unsigned char subkey[SECRET_KEY_BYTES];
	crypto_generichash_state state;

	derive(key, SUBKEY_TAG, subkey);
	crypto_generichash_init(&state, subkey, sizeof(subkey), TAG_BYTES);
	crypto_generichash_update(&state, (const unsigned char *)our_magic, MAGIC_BYTES);
	crypto_generichash_update(&state, context, sizeof(context));
	crypto_generichash_update(&state, padded, size);
	crypto_generichash_final(&state, tag, TAG_BYTES);
	sodium_memzero(subkey, sizeof(subkey));
	sodium_memzero(&state, sizeof(state));
}

static void apply_cipher(const unsigned char *key, const struct sealed *sealed, size_t size,
			 unsigned char *out)
{
	unsigned char subkey[SECRET_KEY_BYTES];

	derive(key, SUBKEY_CIPHER, subkey);
	crypto_stream_xchacha20_xor(out, sealed->text, size, sealed->tag, subkey);
	sodium_memzero(subkey, sizeof(subkey));
}

/* A sealed number is little-endian, so that it opens on any machine. This goes either way. */
static void order_bytes(uint8_t type, unsigned char *data)
{
	uint32_t number;

	if (!data_type_is_number(type))
		return;
	memcpy(&number, data, sizeof(number));
	number = htole32(number);
	memcpy(data, &number, sizeof(number));
}

static struct value *seal_with(const unsigned char *key, struct value_header header,
			       struct span data)
{
	size_t room = data.size + PAD_BYTES, size = 0;
	CLEANUP(memory_release) struct sealed *sealed = memory_zeroed(sizeof(*sealed) + room);

	memcpy(sealed->magic, our_magic, MAGIC_BYTES);
	sealed->version = SEAL_VERSION;
	if (data.size > 0)
		memcpy(sealed->text, data.data, data.size);
	order_bytes(header.type, sealed->text);
	sodium_pad(&size, sealed->text, data.size, PAD_BYTES, room);
	compute_tag(key, header.type, sealed->text, size, sealed->tag);
	apply_cipher(key, sealed, size, sealed->text);
	header.form = FORM_SEALED;
	return value_new(header, (struct span){ (const char *)sealed, sizeof(*sealed) + size });
}

struct value *secret_seal(const struct keyring *keyring, struct value_header header,
			  struct span data)
{
	return seal_with(keyring->working, header, data);
}

struct value *secret_seal_text(const struct keyring *keyring, struct value_header header,
			       struct span text)
{
	CLEANUP(buffer_deinit) struct buffer sealed = { 0 };

	if (!secret_text_is_sealed(text) || !text_from_hex(text, &sealed))
		return secret_seal(keyring, header, text);
	return secret_from_bytes(keyring, header, buffer_span(&sealed));
}

static bool is_plain_list(struct span data)
{
	struct error error;

	for (size_t at = 0; at < data.size;) {
		struct span item = { data.data + at, strnlen(data.data + at, data.size - at) };

		at += item.size + 1;
		if (item.size == 0 || at > data.size || !text_check(item, &error))
			return false;
	}
	return true;
}

/* Whoever knows an export's password can seal any bytes, so they are not taken on trust. */
static bool is_plain_data(uint8_t type, struct span data)
{
	struct error error;

	switch (data_type_shape(type)) {
	case SHAPE_NUMBER:
		return data.size == sizeof(uint32_t);
	case SHAPE_TEXT:
		return text_check(data, &error);
	case SHAPE_BYTES:
		return true;
	case SHAPE_LIST:
		return is_plain_list(data);
	}
	return false;
}

bool value_is_well_formed(const struct value *value)
{
	return value->kind != VALUE_PROPERTY || value->form != FORM_PLAIN ||
	       is_plain_data(value->type, value_data(value));
}

static struct value *open_with(const unsigned char *key, const struct value *value)
{
	const struct sealed *sealed = (const struct sealed *)value->data;
	size_t size = value->size - sizeof(*sealed);
	CLEANUP(memory_release) unsigned char *padded = memory_new(size);
	struct span data = { (const char *)padded, 0 };
	struct value_header header = value_header(value);
	struct value *opened = NULL;
	unsigned char tag[TAG_BYTES];

	apply_cipher(key, sealed, size, padded);
	compute_tag(key, value->type, padded, size, tag);
	if (sodium_memcmp(tag, sealed->tag, TAG_BYTES) == 0 &&
	    sodium_unpad(&data.size, padded, size, PAD_BYTES) == 0 &&
	    is_plain_data(value->type, data)) {
		order_bytes(value->type, padded);
		header.form = FORM_PLAIN;
		opened = value_new(header, data);
	}
	sodium_memzero(padded, size);
	return opened;
}

static bool check_envelope(const struct value *value, struct error *error)
{
	const struct sealed *sealed = (const struct sealed *)value->data;

	if (secret_is_from_windows(value))
		return error_set(error, STATUS_SEALED,
				 "the value was sealed by Windows and cannot be opened here");
	if (!has_magic(value_data(value), our_magic) || value->size < sizeof(*sealed) + PAD_BYTES)
		return error_set(error, STATUS_SEALED,
				 "the sealed value is damaged and cannot be opened");
	if (sealed->version != SEAL_VERSION)
		return error_set(error, STATUS_SEALED,
				 "the value is sealed in format %u, which this build cannot open",
				 sealed->version);
	return true;
}

/* One key has sealed the whole of a file, so the key that opened the last value is tried first. */
static struct value *open_with_list(const struct keyring *keyring, const struct value *sealed)
{
	static _Thread_local size_t last;
	size_t count = keyring_count(keyring);

	for (size_t i = 0; i < count; i++) {
		size_t index = (last + i) % count;
		struct value *opened = open_with(keyring->list->keys[index], sealed);

		if (opened) {
			last = index;
			return opened;
		}
	}
	return NULL;
}

struct value *secret_open(const struct keyring *keyring, const struct value *sealed,
			  struct error *error)
{
	if (!check_envelope(sealed, error))
		return NULL;

	struct value *opened = open_with(keyring->working, sealed);

	if (!opened && keyring_count(keyring) > 1)
		opened = open_with_list(keyring, sealed);
	if (!opened)
		error_format(error, STATUS_SEALED,
			     "the value cannot be opened: it was sealed under another key, or is "
			     "damaged");
	return opened;
}

/* NULL for a value that is not a secret which `from` opens. */
static struct value *reseal_with(const unsigned char *key, const struct keyring *from,
				 const struct value *value)
{
	struct error error;
	CLEANUP(value_release)
	struct value *opened = value->form == FORM_SEALED ? secret_open(from, value, &error) : NULL;

	if (!opened)
		return NULL;

	struct value *sealed = seal_with(key, value_header(opened), value_data(opened));

	sodium_memzero(opened->data, opened->size);
	return sealed;
}

struct value *secret_from_file(const struct keyring *keyring, const struct value *value)
{
	struct value *sealed =
		keyring_count(keyring) > 1 ? reseal_with(keyring->working, keyring, value) : NULL;

	return sealed ? sealed : value_ref(value);
}

struct value *secret_from_bytes(const struct keyring *keyring, struct value_header header,
				struct span sealed)
{
	header.form = FORM_SEALED;

	CLEANUP(value_release) struct value *value = value_new(header, sealed);

	return secret_from_file(keyring, value);
}

struct value *secret_for_file(const struct keyring *keyring, const struct value *value)
{
	struct value *sealed = keyring_count(keyring) > 1
				       ? reseal_with(keyring_newest(keyring), keyring, value)
				       : NULL;

	return sealed ? sealed : value_ref(value);
}

enum {
	LOCK_VERSION = 1,
	USUAL_PASSES = 3,
	MOST_PASSES = 10,
	USUAL_KIBIBYTES = 64 * 1024,
	MOST_KIBIBYTES = 256 * 1024,
};

struct __attribute__((packed)) password_record {
	uint8_t version;
	uint32_t passes, kibibytes; /* big-endian */
	unsigned char salt[SECRET_SALT_BYTES];
	unsigned char check[SECRET_KEY_BYTES];
};

/* Makes `keyring` the password's key alone. */
static bool stretch(struct span password, const struct password_record *record,
		    struct keyring *keyring, unsigned char check[SECRET_KEY_BYTES],
		    struct error *error)
{
	keyring_wipe(keyring);
	if (crypto_pwhash(keyring->working, SECRET_KEY_BYTES, password.data ? password.data : "",
			  password.size, record->salt, be32toh(record->passes),
			  be32toh(record->kibibytes) * KIB, crypto_pwhash_ALG_ARGON2ID13) != 0)
		return error_set(error, STATUS_ERR,
				 "there is not enough memory to derive a key from the password");
	derive(keyring->working, SUBKEY_PASSWORD_CHECK, check);
	return true;
}

bool password_lock(struct span password, struct keyring *keyring, struct buffer *lock,
		   struct error *error)
{
	struct password_record record = {
		.version = LOCK_VERSION,
		.passes = htobe32(USUAL_PASSES),
		.kibibytes = htobe32(USUAL_KIBIBYTES),
	};

	if (password.size == 0)
		return error_set(error, STATUS_INVALID_DATA, "the password is empty");
	randombytes_buf(record.salt, sizeof(record.salt));
	if (!stretch(password, &record, keyring, record.check, error))
		return false;
	text_append_hex(lock, (struct span){ (const char *)&record, sizeof(record) });
	return true;
}

static bool read_lock(struct span lock, struct password_record *record, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	if (!text_from_hex(text_trim(lock), &bytes) || bytes.size != sizeof(*record) ||
	    bytes.data[0] != LOCK_VERSION)
		return error_set(error, STATUS_INVALID_DATA,
				 "the file's PasswordLock is damaged, or from a later version");
	memcpy(record, bytes.data, sizeof(*record));

	uint32_t passes = be32toh(record->passes), kibibytes = be32toh(record->kibibytes);

	if (passes < 1 || passes > MOST_PASSES ||
	    kibibytes * KIB < crypto_pwhash_argon2id_MEMLIMIT_MIN || kibibytes > MOST_KIBIBYTES)
		return error_set(error, STATUS_INVALID_DATA,
				 "the file's PasswordLock asks for %u passes over %u KiB; "
				 "from 1 to %d passes over 8 to %d KiB are allowed",
				 passes, kibibytes, MOST_PASSES, MOST_KIBIBYTES);
	return true;
}

bool password_unlock(struct span password, struct span lock, struct keyring *keyring,
		     struct error *error)
{
	struct password_record record;
	unsigned char check[SECRET_KEY_BYTES];

	if (!read_lock(lock, &record, error) || !stretch(password, &record, keyring, check, error))
		return false;
	if (sodium_memcmp(check, record.check, sizeof(check)) == 0)
		return true;
	keyring_wipe(keyring);
	return error_set(error, STATUS_WRONG_PASSWORD, "the password is wrong");
}

struct value *secret_reseal(const struct value *value, const struct keyring *from,
			    const struct keyring *to)
{
	return reseal_with(to->working, from, value);
}

struct key *secrets_reseal(const struct key *top, const struct keyring *from,
			   const struct keyring *to)
{
	struct key *result = key_ref(top);
	struct cursor cursor;

	for (size_t i = 0; i < top->value_count; i++) {
		CLEANUP(value_release)
		struct value *sealed = secret_reseal(top->values[i], from, to);

		if (sealed && !value_equal(sealed, top->values[i]))
			key_set(key_own(&result), sealed);
	}
	for (const struct key *child = cursor_first(&cursor, top); child;
	     child = cursor_next(&cursor)) {
		struct key *resealed = secrets_reseal(child, from, to);

		if (resealed != child)
			key_put_child(key_own(&result), resealed);
		else
			key_unref(resealed);
	}
	return result;
}

struct value *secret_reveal(const struct keyring *keyring, const struct value *secret,
			    struct error *error)
{
	if (secret->form == FORM_SEALED)
		return secret_open(keyring, secret, error);
	if (secret->form == FORM_PLAIN)
		return value_ref(secret);
	error_format(
		error, STATUS_SEALED,
		"the value cannot be opened: its text in the file is damaged, or not of its type");
	return NULL;
}
