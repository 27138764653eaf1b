/* Reads and writes positions and bundles. All numbers are big-endian. */
#include "protocol/share.h"

#include "protocol/charset.h"

#include <endian.h>

static const char magic[7] = { 'M', 'B', 'S', 'H', 'A', 'R', 'E' };
static const uint8_t format_version = 1;

struct __attribute__((packed)) stored_position {
	char magic[sizeof(magic)];
	uint8_t version;
	unsigned char id[SHARE_ID_BYTES];
	uint64_t sequence, bytes;
	unsigned char hash[SHARE_HASH_BYTES];
};

_Static_assert(sizeof(struct stored_position) == SHARE_POSITION_BYTES, "the size is released");

enum position_form share_position_read(struct span record, struct share_position *position)
{
	struct stored_position stored;

	*position = (struct share_position){ 0 };
	if (record.size <= sizeof(magic) || memcmp(record.data, magic, sizeof(magic)) != 0)
		return POSITION_DAMAGED;
	if ((uint8_t)record.data[sizeof(magic)] > format_version)
		return POSITION_NEWER;
	if (record.size < SHARE_HEAD_BYTES)
		return POSITION_DAMAGED;
	memcpy(&stored, record.data, sizeof(stored));
	if (stored.version != format_version || be64toh(stored.sequence) >= INT64_MAX)
		return POSITION_DAMAGED;
	memcpy(position->id, stored.id, SHARE_ID_BYTES);
	position->sequence = be64toh(stored.sequence);
	position->bytes = be64toh(stored.bytes);
	memcpy(position->hash, stored.hash, SHARE_HASH_BYTES);
	return POSITION_WHOLE;
}

void share_position_write(const struct share_position *position, struct buffer *out)
{
	struct stored_position stored = { .version = format_version,
					  .sequence = htobe64(position->sequence),
					  .bytes = htobe64(position->bytes) };

	memcpy(stored.magic, magic, sizeof(magic));
	memcpy(stored.id, position->id, SHARE_ID_BYTES);
	memcpy(stored.hash, position->hash, SHARE_HASH_BYTES);
	buffer_append(out, &stored, sizeof(stored));
}

bool share_name_is_valid(struct span name)
{
	static const char allowed[] =
		"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789._-";

	for (size_t i = 0; i < name.size; i++)
		if (!memchr(allowed, name.data[i], sizeof(allowed) - 1))
			return false;
	return name.size > 0 && name.size < SHARE_NAME_BYTES;
}

/* Copies the characters, less all white space, if the bytes are text and all of it is ASCII. */
static bool take_text(struct span bytes, struct buffer *key)
{
	CLEANUP(decoded_deinit) struct decoded decoded;

	if (!charset_decode(bytes, NULL, &decoded))
		return false;
	for (size_t at = 0; at < decoded.text.size; at++) {
		char byte = decoded.text.data[at];

		if (byte > ' ' && byte <= '~')
			buffer_append_char(key, byte);
		else if (!strchr(" \t\r\n", byte))
			return false;
	}
	return true;
}

/* A key file is copied from host to host, so what editors do to text must not make another key. */
bool share_key_parse(struct span bytes, struct buffer *key)
{
	key->size = 0;
	if (!take_text(bytes, key)) {
		key->size = 0;
		buffer_append(key, bytes.data, bytes.size);
	}
	return key->size >= SHARE_LEAST_KEY_BYTES && key->size <= SHARE_MOST_KEY_BYTES;
}

void bundle_begin_record(struct buffer *bundle, size_t size)
{
	uint32_t stored = htobe32((uint32_t)size);

	buffer_append(bundle, &stored, sizeof(stored));
}

void bundle_add(struct buffer *bundle, struct span record)
{
	bundle_begin_record(bundle, record.size);
	buffer_append(bundle, record.data, record.size);
}

bool bundle_next(struct span *bundle, struct span *record)
{
	uint32_t size;

	if (bundle->size < sizeof(size))
		return false;
	memcpy(&size, bundle->data, sizeof(size));
	size = be32toh(size);
	if (size > bundle->size - sizeof(size))
		return false;
	*record = (struct span){ bundle->data + sizeof(size), size };
	*bundle = (struct span){ record->data + size, bundle->size - sizeof(size) - size };
	return true;
}

const char *share_state_name(enum share_state state)
{
	static const char *const names[SHARE_STATES] = { "following", "offline", "stopped",
							 "frozen", "joining" };

	return names[state];
}

const char *share_verdict_name(enum share_verdict verdict)
{
	static const char *const names[] = {
#define X(name) #name,
		SHARE_VERDICTS(X)
#undef X
	};

	return names[verdict];
}
