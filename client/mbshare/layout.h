/* A share's keys in etcd, below PREFIX/NAME/. docs/internals/sharing-format.md lists them. */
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
