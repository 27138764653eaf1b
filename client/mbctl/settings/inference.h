/* The type that a value is given when its name is new. It never changes what the value says. */
#pragma once

#include "protocol/types.h"
#include "protocol/yaml/node.h"

enum syntax infer_syntax(const struct node *value);

/* As in a PIN or a postal code, which config would print as another number. */
bool has_leading_zero(const char *text);

/* Whether a `string` can hold it: MetaBase.xml must be able to. */
bool text_fits_string(const char *text);

/* Whether a name, or one within its value, is such as secrets have. */
bool looks_secret(const char *name, const struct node *value);
