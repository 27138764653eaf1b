/* Definitions in a reply. */
#pragma once

#include "daemon/model/memberships.h"
#include "daemon/server/call.h"

/* What `schema` has under that name, as GETSCHEMA shows it, or null. */
void render_definition(struct call *call, struct schema *schema, const struct memberships *index,
		       const char *name);
