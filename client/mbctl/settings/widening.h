/* The type that a name gets when a value shows that its guessed type was wrong. */
#pragma once

#include "client/mbctl/plan.h"
#include "client/mbctl/settings/naming.h"

/*
 * For a name that the scope has. The new type changes the meaning of no stored value, which it may
 * read to find out. Without `may_widen`, that is only float for int, or a first real value's type.
 */
enum syntax revised_syntax(const char *scope, const struct assignment *assignment, bool has_types,
			   bool may_widen);

/* Gives the operation's number. */
size_t plan_retype(struct plan *plan, const char *scope, const struct definition *definition,
		   enum syntax syntax);

/* For a text that was typed as the value of any name. It may plan nothing. */
void plan_retype_for_text(struct plan *plan, const char *path, const char *name, const char *text);
void plan_retype_in(struct plan *plan, const struct definitions *scope, const char *name,
		    const char *text);

/* Whether the user may change that key, and so the definitions of a scope there. */
bool may_write(const char *path);

/* Whether it is a number for which a guessed int widens to float. */
bool has_fraction(const char *text);
