/* From the words of a request to the value that it sets. */
#pragma once

#include "daemon/server/call.h"

struct assignment {
	struct span property;
	const struct span *header; /* type, user type and attributes; NULL for the schema's */
	const struct span *items;
	size_t count;
	bool is_global; /* the name is the schema's, whatever a scope calls so */
	bool is_reference;
};

/* The property is at `place` among the call's arguments, and the rest follows it. */
struct assignment assignment_at(const struct call *call, size_t place, bool has_header);

/* The value for the last key of the lineage, sealed if need be, and yet to be admitted; or NULL. */
struct value *assignment_value(struct call *call, const struct assignment *assignment,
			       const struct lineage *lineage);
