/* A value of an application's file, as the words that set a property of its type. */
#pragma once

#include "client/mbctl/settings/naming.h"

/* False, with the failure gathered, if a value of that shape cannot have the type. */
bool request_add_value(struct request *request, const struct source *source,
		       const struct assignment *assignment);

/*
 * Whether a json property's `record`, which may be NULL, is what the file says already. It may be
 * laid out in another way, or have types that the file's format cannot show.
 */
bool holds_same_json(const struct source *source, const struct assignment *assignment,
		     const mb_record *record);
