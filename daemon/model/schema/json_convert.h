/* A value whose property changes to or from the type json, so that it goes on saying the same. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/tree/value.h"

/* Appends the JSON for a plain value. A string that is JSON already stays as it is. */
void json_from_value(const struct value *value, struct buffer *out);

/* Appends the text of a string, number or truth value; or with `as_list`, the data of a list. */
bool json_to_data(struct span json, bool as_list, struct buffer *out, struct error *error);
