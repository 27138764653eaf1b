/* Records too large for one value, which etcd holds in pieces. */
#pragma once

#include "client/mbshare/layout.h"

enum blob_kind {
	BLOB_OF_ENTRY = 'e',
	BLOB_OF_SNAPSHOT = 's',
};

enum {
	BLOB_ID_BYTES = 16
};

/* What stands in a record's place. It keeps the record's start, and the blob has the rest. */
struct __attribute__((packed)) pointer {
	char start[SHARE_PLACE_BYTES];
	char mark[4];
	uint64_t generation, size; /* big-endian. Each snapshot begins a new generation */
	unsigned char id[BLOB_ID_BYTES];
};

/* False if the value is a record itself, or damaged. */
bool pointer_read(struct span value, struct pointer *pointer);
uint64_t pointer_generation(const struct pointer *pointer);
uint64_t pointer_size(const struct pointer *pointer);

static inline struct span pointer_span(const struct pointer *pointer)
{
	return (struct span){ (const char *)pointer, sizeof(*pointer) };
}

/* That of the `snapshot` key with this value; 0 if it is absent or damaged. */
uint64_t generation_of(struct span snapshot);

/* Where the blobs of that generation begin. */
struct key generation_key(const struct worker *worker, enum blob_kind kind, uint64_t generation);

/* A failure leaves nothing that counts, so its fault is never FAULT_UNKNOWN. */
bool blob_write(struct worker *worker, enum blob_kind kind, uint64_t generation, struct span record,
		struct pointer *pointer);

/* For one that nothing points to. If this fails, a later trim does it. */
void blob_delete(struct worker *worker, enum blob_kind kind, const struct pointer *pointer);

/*
 * Adds to a bundle the record that a value is, or points to. If pieces are missing, it adds what
 * there is, for the daemon to refuse, and sets `*is_cut_short`.
 */
bool record_fetch(struct worker *worker, enum blob_kind kind, struct span value,
		  struct buffer *bundle, bool *is_cut_short);
