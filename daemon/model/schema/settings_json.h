/* Named values as one JSON object, nested at the dots of their names. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/tree/value.h"

struct setting {
	char *name;
	struct value *value; /* plain */
	enum syntax syntax;  /* of the value's data type */
	bool is_flat;
};

/* All zeroes is empty. */
struct setting_list {
	struct setting *items;
	size_t count;
};

void setting_list_deinit(struct setting_list *settings);

/* Takes over the name, which no other may have, and the reference to the value. */
void setting_list_add(struct setting_list *settings, struct setting setting);

/* False, with its name, for a value that is not of its type. This reorders the settings. */
bool setting_list_print_json(struct setting_list *settings, struct buffer *out,
			     struct error *error);
