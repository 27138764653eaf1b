/* A file of definitions: what schema dump prints, and schema apply reads. */
#pragma once

#include "client/mbctl/input.h"
#include "client/mbctl/plan.h"
#include "client/mbctl/settings/definitions.h"

/* The top level. It exits if that is of no use. */
const struct node *schema_file_read(struct text_file file);

/*
 * For the file that was read last, or one that was made. `folder_key` is NULL, or the key in whose
 * folder the file lies. Gives the scope's key, or NULL for the global schema.
 */
const char *schema_file_plan(struct plan *plan, const struct node *root, const char *folder_key);

/* The file for a scope's definitions, in scratch memory. */
const struct node *schema_file_make(const struct definitions *definitions);
