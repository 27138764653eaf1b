/* Named values as JSON: one object, nested at the dots of their names, or a list with types. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/schema/property.h"
#include "daemon/model/tree/value.h"

struct setting {
	char *name;
	char *parts;	     /* the name, with a line end for each dot that nests */
	struct value *value; /* plain or a null; or NULL, which gives only the objects around it */
	enum syntax syntax;  /* of the value's data type */
	uint32_t order;
	size_t depth;	     /* of the key that sets it */
	bool is_placeholder; /* a null or {}, which gives way to names below it */
	bool is_secret, is_withheld;
	bool is_dropped;
};

/* All zeroes is empty. */
struct setting_list {
	struct setting *items;
	size_t count;
};

void setting_list_deinit(struct setting_list *settings);

/* Takes over the reference to the value. No other may have the name. `property` may be NULL. */
struct setting *setting_list_add(struct setting_list *settings, struct span name,
				 const struct property *property, struct value *value);

/* False, with its name, for a value that is not of its type. This reorders the settings. */
bool setting_list_print_json(struct setting_list *settings, struct buffer *out,
			     struct error *error);

/* The same as an array, with whole names, types, and durations and sizes as numbers. */
bool setting_list_print_typed(struct setting_list *settings, struct buffer *out,
			      struct error *error);
