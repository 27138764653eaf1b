/* A scope's definition as a value, which is how the tree holds it. */
#pragma once

#include "daemon/model/schema/definition.h"
#include "daemon/model/tree/value.h"

struct value *definition_pack(const struct property *property);

/* The property points into the value. False if the data is damaged. */
bool definition_unpack(const struct value *definition, struct property *property);

bool definition_is_secret(const struct value *definition); /* takes NULL */

/* One line for the log, such as "int, min 1, default 80". */
void definition_print(const struct value *definition, struct buffer *out);
