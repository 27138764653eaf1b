/* A schema to MBSchema.xml. */
#pragma once

#include "daemon/model/schema/schema.h"

/*
 * Appends the file. Of `previous`, which may be empty, all stays that the schema does not
 * contradict: comments, layout and the attributes that only IIS uses.
 */
void schema_file_write(const struct schema *schema, struct span previous, struct buffer *out);
