/* What a key consists of. It stands apart because key.c and children.c both need it. */
#pragma once

#include "daemon/model/tree/value.h"

struct children;

struct key {
	atomic_uint references;
	uint32_t value_count;
	struct value **values; /* in value_compare_slot order */
	struct children *children;
	uint64_t changed; /* the last change number that touched this key itself */
	uint64_t time;	  /* when, in microseconds since 1970 */
	uint32_t id_bits; /* id_bit of each value, so that inheritance can pass a key unread */
	uint16_t name_size;
	bool implied; /* the file names it only as the parent of other keys */
	char name[];
};

static inline uint32_t id_bit(uint32_t id)
{
	return 1U << (id * 0x9e3779b1U >> 27);
}

static inline struct span key_name(const struct key *key)
{
	return (struct span){ key->name, key->name_size };
}
