/* MBSchema.xml to a schema. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/base/problem.h"
#include "daemon/model/schema/schema.h"

struct key;
struct outline;

/*
 * Gives the global definitions, and sets `*scopes`, unless that is NULL, to a tree that has just
 * the scopes' definitions. NULL, with an error in `problems`, for a file that cannot be used.
 */
struct schema *schema_file_read(struct span bytes, const struct limits *limits, struct key **scopes,
				struct problems *problems);

/* The schema that an outline of the file defines, or NULL with errors in its problems. */
struct schema *outline_schema(struct outline *outline);
