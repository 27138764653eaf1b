/* MBSchema.xml: bytes to schema and back. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/model/schema.h"

/* NULL, with an error in `problems`, for a file that cannot be used. */
struct schema *schema_file_read(struct span bytes, const struct limits *limits,
				struct problems *problems);

/*
 * Appends the file. Of `previous`, which may be empty, all stays that the schema does not
 * contradict: comments, layout and the attributes that only IIS uses.
 */
void schema_file_write(const struct schema *schema, struct span previous, struct buffer *out);
