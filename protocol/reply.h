/*
 * Reads RESP replies in two passes. The first checks bytes as they arrive and allocates nothing,
 * so a size that a peer merely claims costs nothing. The second lays a whole reply out as a tree.
 * Only what the daemon sends is accepted: no negative numbers, doubles, sets or pushes.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

enum {
	REPLY_MOST_DEPTH = 16,
	REPLY_MOST_LINE = 1 << 20,
	REPLY_MOST_PARTS = 1 << 26,
	REPLY_MOST_BYTES = 1 << 30,
};

enum reply_type {
	REPLY_NULL,
	REPLY_NUMBER,
	REPLY_STRING,
	REPLY_ARRAY,
	REPLY_MAP,
	REPLY_ERROR,
};

struct reply {
	enum reply_type type;
	uint32_t size; /* bytes, items or entries */
	union {
		uint64_t number;
		const char *string;	   /* followed by a zero byte */
		const struct reply *items; /* of a map: name, value, name, value, ... */
	};
};

/* All zeroes is the start of a reply. */
struct reply_scan {
	size_t size, parts, text_bytes; /* of what has been checked */
	size_t depth;
	struct {
		uint32_t left;
		bool is_map;
	} open[REPLY_MOST_DEPTH];
	const char *fault;
};

enum reply_progress {
	REPLY_PARTIAL,
	REPLY_WHOLE,
	REPLY_BAD, /* `fault` says why */
};

/* Goes on checking the reply that starts `input`, which may have grown since the last call. */
enum reply_progress reply_scan(struct reply_scan *scan, struct span input);

/* Lays a whole reply out in reply_tree_size() bytes, which begin with its root. */
size_t reply_tree_size(const struct reply_scan *scan);
void reply_build(const struct reply_scan *scan, const char *input, struct reply *tree);

/* The value of a map's entry; NULL if there is none, or no map. */
const struct reply *reply_find(const struct reply *map, const char *name);

static inline bool reply_is(const struct reply *reply, enum reply_type type)
{
	return reply && reply->type == type;
}

static inline struct span reply_span(const struct reply *reply)
{
	return (struct span){ reply->string, reply->size };
}
