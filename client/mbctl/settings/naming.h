/* Turns the nesting of an application's file into dotted names, and finds their definitions. */
#pragma once

#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/settings/source.h"

enum {
	NAME_MOST_BYTES = 256,
	NAMES_MOST = 20000,
};

struct assignment {
	const struct node *value;
	/* The scope's, or for a new name one that is inferred, whose `reply` is NULL. */
	struct definition definition;
	enum syntax result_syntax; /* that is expected, if the value is one reference */
	bool is_known;		   /* a new name that needs no --define, since it is no typo */
	size_t defined_by;	   /* the operation that defines a new name, once it is planned */
};

/* In the order of the file, in scratch memory. */
struct assignments {
	struct assignment *items;
	size_t count;
	/* The names that the scope defines, and for which the file has a map of other names. */
	const struct definition **maps;
	size_t map_count;
};

/* No two are for one name. What cannot be named adds a failure. */
struct assignments name_values(const struct source *source, const struct definitions *definitions);
