/* Whether two values mean the same, and which of their parts differ. */
#pragma once

#include "daemon/model/schema/schema.h"

enum {
	/* Past either of these, two values are shown whole. */
	MOST_PARTS = 1000,
	MOST_PART_BYTES = 256 * 1024,
};

/* A value that is not sealed, with the schema that says what its type is. */
struct operand {
	const struct value *value;
	const struct schema *schema;
};

/* Spelling does not count, as in 1m and 60s, nor does the order of an object's members. */
bool values_mean_same(struct operand one, struct operand other);

struct part {
	char *place;	 /* such as [2] or .routes[0].timeout */
	char *old, *new; /* an item of a list, or JSON. One may be NULL */
};

/* All zeroes is empty. */
struct parts {
	struct part *items;
	size_t count;
};

/* Finds none unless both are lists, or both are JSON arrays or objects. */
void parts_find(struct parts *parts, struct operand old, struct operand new);
void parts_deinit(struct parts *parts);
