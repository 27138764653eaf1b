/* A value of an application's file, as the words that set a property of its type. */
#pragma once

#include "client/mbctl/settings/naming.h"

#define WIDENING_HINT "The type was guessed; --define widens it to hold this value."

/* LOADDATA's words from the spelling on. False, with the failure added, if the type cannot do. */
bool request_add_value(struct request *request, const struct source *source,
		       const struct assignment *assignment);

/*
 * A guessed type takes "2" and 2 alike, but the program that reads the file may not. Gives the
 * style that tells them apart, or NULL if the value needs none.
 */
const char *style_beyond_type(const struct file_format *format, const struct definition *definition,
			      const struct node *value);
