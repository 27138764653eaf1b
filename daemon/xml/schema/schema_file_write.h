/* A schema to MBSchema.xml. */
#pragma once

#include "daemon/model/schema/schema.h"
#include "daemon/model/tree/key.h"

/*
 * Appends the file. Of `previous`, which may be empty, all stays that the schema does not
 * contradict: comments, layout and the attributes that only IIS uses. The scopes are those
 * of the tree at `root`, or for NULL those of `previous`.
 */
void schema_file_write(const struct schema *schema, const struct key *root, struct span previous,
		       struct buffer *out);
