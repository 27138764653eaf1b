/* Writes and checks the header that names a format, its version and a checksum. */
#include "daemon/store/journal/envelope.h"

#include <endian.h>
#include <xxhash.h>

enum {
	AT_VERSION = 8,
	AT_CHECKSUM = 16,
};

void store_u64(char *place, uint64_t number)
{
	number = htole64(number);
	memcpy(place, &number, sizeof(number));
}

uint64_t load_u64(const char *place)
{
	uint64_t number;

	memcpy(&number, place, sizeof(number));
	return le64toh(number);
}

/* It covers the version, so that a damaged version is not taken for a later release's. */
static uint64_t checksum(struct span file)
{
	return XXH3_64bits_withSeed(file.data + ENVELOPE_BYTES, file.size - ENVELOPE_BYTES,
				    load_u64(file.data + AT_VERSION));
}

void envelope_begin(struct buffer *out, struct format format)
{
	char header[ENVELOPE_BYTES] = { 0 };

	memcpy(header, format.magic, AT_VERSION);
	store_u64(header + AT_VERSION, format.version);
	buffer_append(out, header, sizeof(header));
}

void envelope_end(struct buffer *out)
{
	store_u64(out->data + AT_CHECKSUM, checksum(buffer_span(out)));
}

enum envelope envelope_open(struct span bytes, struct format format, struct decoder *content)
{
	if (bytes.size < ENVELOPE_BYTES || memcmp(bytes.data, format.magic, AT_VERSION) != 0 ||
	    load_u64(bytes.data + AT_CHECKSUM) != checksum(bytes))
		return ENVELOPE_DAMAGED;
	*content = (struct decoder){ .rest = { bytes.data + ENVELOPE_BYTES,
					       bytes.size - ENVELOPE_BYTES } };
	return load_u64(bytes.data + AT_VERSION) > format.version ? ENVELOPE_NEWER : ENVELOPE_WHOLE;
}

uint64_t envelope_version(struct span bytes)
{
	return load_u64(bytes.data + AT_VERSION);
}

bool envelope_refuse_newer(const char *path, struct error *error)
{
	return error_set(
		error, STATUS_INVALID_DATA,
		"%s was written by a later release of metabased, and this one cannot read it",
		path);
}
