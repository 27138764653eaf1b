/* Which text a value may hold: all of it must be able to go into an XML file. */
#pragma once

#include "daemon/base/error.h"

/* Valid UTF-8 that XML can carry. */
bool text_check(struct span text, struct error *error);

/* The same; if `secret`, the error tells nothing of the text. */
bool characters_check(struct span text, bool secret, struct error *error);
