/* The type that a name gets when a value shows that its guessed type was wrong. */
#pragma once

#include "client/mbctl/settings/naming.h"

/*
 * For a name that the scope has. The new type changes the meaning of no stored value, which it may
 * read to find out. Without `may_widen`, that is only float for int, or a first real value's type.
 */
enum syntax revised_syntax(const char *scope, const struct source *source,
			   const struct assignment *assignment, bool may_widen);

/* Whether the user may change that key, and so the definitions of a scope there. */
bool may_write(const char *path);
