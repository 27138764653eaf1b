/* A scope's definition as a <Definition> tag, which both files have. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/model/schema/scope.h"

/* Sets it on `scope`, which must not have the name yet. The value lasts as long as that has it. */
const struct value *definition_tag_read(struct span tag, struct key *scope,
					const struct limits *limits, struct error *error);

/* Appends the attributes, each after a space. */
void definition_tag_print(const struct value *definition, struct buffer *out);

/* False if the id that it was read with depends on the tags before it, which a save may remove. */
bool definition_tag_fixes_id(struct span tag, const struct value *definition);
