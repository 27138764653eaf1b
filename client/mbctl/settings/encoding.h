/* A value of an application's file, as the words that set a property of its type. */
#pragma once

#include "client/mbctl/settings/naming.h"

/* False, with the failure gathered, if a value of that shape cannot have the type. */
bool request_add_value(struct request *request, const struct source *source,
		       const struct assignment *assignment);

/*
 * Whether `record`, which may be NULL, is what the file says in another spelling, as when config
 * printed it: yes for true, or json that is laid out otherwise or has types that the format lacks.
 */
bool holds_already(const struct source *source, const struct assignment *assignment,
		   const mb_record *record);
