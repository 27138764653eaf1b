/* What every binary file in state/ begins with. */
#pragma once

#include "daemon/store/journal/codec.h"

/* Little-endian. */
void store_u64(char *place, uint64_t number);
uint64_t load_u64(const char *place);

/* A whole file: eight letters, the format's version, a checksum, and then the content. */
struct format {
	const char *magic;
	uint64_t version;
};

enum envelope {
	ENVELOPE_WHOLE,
	ENVELOPE_DAMAGED,
	ENVELOPE_NEWER,
};

enum {
	ENVELOPE_BYTES = 24
};

void envelope_begin(struct buffer *out, struct format format);
void envelope_end(struct buffer *out);
enum envelope envelope_open(struct span bytes, struct format format, struct decoder *content);

uint64_t envelope_version(struct span bytes); /* of one that is whole */

/* Sets the error for a file that a later release wrote, and is false. */
bool envelope_refuse_newer(const char *path, struct error *error);
