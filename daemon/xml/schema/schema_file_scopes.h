/* The <Scope> elements of MBSchema.xml. Scopes go in and out as a tree of their definitions. */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/schema/scope.h"

/* NULL after an error. */
struct key *schema_file_read_scopes(struct span bytes, const struct limits *limits,
				    struct problems *problems);

/* Edits a schema file, in place, until it has the scopes of the tree. */
void schema_file_write_scopes(struct buffer *bytes, const struct key *root);
