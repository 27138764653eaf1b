/* What the schema says of one property or key type, and the limits on it. */
#pragma once

#include "protocol/record.h"

#include <stdint.h>

enum {
	SCHEMA_MOST_PROPERTIES = 20000,
	SCHEMA_MOST_KEY_TYPES = 2000,
	SCHEMA_MOST_FLAGS = 64,		  /* of one property */
	SCHEMA_MOST_MEMBERS = 4096,	  /* properties of one key type */
	SCHEMA_MOST_MEMBERSHIPS = 500000, /* the same, summed over all key types */
	SCHEMA_MOST_NAME = 128,
	SCHEMA_MOST_TEXT = 65536, /* bytes in a default or a description */
};

struct flag {
	const char *name;
	uint32_t id, mask;
};

struct property {
	const char *name;
	uint32_t id, user_type;
	enum syntax syntax;
	uint8_t attributes;
	bool is_scoped;		   /* see scope.h */
	bool is_flat;		   /* the dots in its name stand for no nesting */
	uint32_t minimum, maximum; /* a maximum of 0 is no limit */
	const char *default_text;  /* NULL for none; a list has one item a line */
	const char *description;   /* NULL for none */
	const struct flag *flags;
	size_t flag_count;

	/* The rules of the types that are stored as text. Each is NULL for none. */
	const char *minimum_text, *maximum_text; /* typed like a value */
	const char *choices;			 /* one a line */
	const char *pattern;

	/* These are only for a scope. */
	uint32_t order;	    /* in which its names are printed, from 1; those with 0 come last */
	bool is_guessed;    /* the type came from a value, and may widen */
	bool is_required;   /* a key that has no value for it is incomplete */
	const char *parts;  /* of the name, one a line, if only some of its dots nest; or NULL */
	const char *layout; /* of the application's file, which only mbctl reads; or NULL */
};

/* Whether a byte of the name is a dot that stands for nesting. */
static inline bool property_nests_at(const struct property *property, size_t index)
{
	if (property->parts)
		return property->parts[index] == '\n';
	return property->name[index] == '.' && !property->is_flat;
}

static inline bool property_is_secret(const struct property *property)
{
	return property && (property->attributes & ATTRIBUTE_SECURE);
}

struct key_type {
	const char *name;
	const char *description; /* NULL for none */
	const uint32_t *ids;	 /* in the schema's order */
	size_t id_count;
};
