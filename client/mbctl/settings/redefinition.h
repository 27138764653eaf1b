/* What a new definition changes in an old one, in the words of a schema file. */
#pragma once

#include <metabase.h>

/* Both are properties, or both key types, as GETSCHEMA gives them. */
void print_redefinition(const mb_reply *old, const mb_reply *new);
