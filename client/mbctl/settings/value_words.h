/* A value of an application's file, as the words that set a property of its type. */
#pragma once

#include "client/mbctl/settings/naming.h"

#define WIDENING_HINT "The type was guessed; --define widens it to hold this value."

/* LOADDATA's words from the spelling on. False, with the failure added, if the type cannot do. */
bool request_add_value(struct request *request, const struct source *source,
		       const struct assignment *assignment);
