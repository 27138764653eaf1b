/* A share's keys and blobs in etcd, as docs/internals/sharing-format.md lists them. */
#pragma once

#include "client/mbshare/worker.h"

enum {
	MOST_KEY_BYTES = 512
};

struct key {
	char text[MOST_KEY_BYTES];
	size_t size;
};

struct key key_named(const struct worker *worker, const char *format, ...) PRINTF_LIKE(2, 3);
struct key log_key(const struct worker *worker, uint64_t sequence);

/* The first key after all that begin with this one, which ends in a slash. */
struct key key_after(struct key folder);

/* False if it is no key of the log. */
bool log_sequence(struct span key, uint64_t *sequence);

static inline struct span key_span(const struct key *key)
{
	return (struct span){ key->text, key->size };
}

/* These borrow the keys. */
struct etcd_operation get_one(const struct key *key);
struct etcd_operation get_range(const struct key *first, const struct key *end, uint32_t limit);
struct etcd_operation put_one(const struct key *key, struct span value);
struct etcd_operation delete_range(const struct key *first, const struct key *end); /* or NULL */

/* Empty if the key is absent. */
struct span only_value(const struct etcd_range *range);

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
 * there is, for the daemon to refuse, and sets `*is_cut_short`. After a failure, the next
 * call for the same blob goes on where this one stopped.
 */
bool record_fetch(struct worker *worker, enum blob_kind kind, struct span value,
		  struct buffer *bundle, bool *is_cut_short);
