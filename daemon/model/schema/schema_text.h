/* A schema to and from lines of text. */
#pragma once

#include "daemon/model/schema/schema_table.h"

/* The form of conf/schema.txt, which loses nothing: the journal and the checkpoint use it too. */
struct schema *schema_from_text(struct span text, struct error *error);
void schema_to_text(const struct schema *schema, struct buffer *out);
