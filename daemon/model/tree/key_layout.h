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
	uint32_t id_bits; /* value_bits of each value, so that a look-up can pass a key unread */
	uint16_t name_size;
	bool implied; /* the file names it only as the parent of other keys */
	char name[];
};

enum {
	DEFINITION_BIT = 1
};

/* One of the other 31. */
static inline uint32_t id_bit(uint32_t id)
{
	return 2U << ((uint64_t)(id * 0x9e3779b1U) * 31 >> 32);
}

static inline uint32_t value_bits(const struct value *value)
{
	return id_bit(value->id) | (value->kind == VALUE_DEFINITION ? DEFINITION_BIT : 0);
}

static inline struct span key_name(const struct key *key)
{
	return (struct span){ key->name, key->name_size };
}
