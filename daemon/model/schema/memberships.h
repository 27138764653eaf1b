/* The key types that list each property, for those who ask about many properties. */
#pragma once

#include "daemon/model/schema/schema_table.h"

struct membership {
	uint32_t id, key_type; /* the second is for schema_key_type_at */
};

struct memberships {
	struct membership *items; /* by id, and then in the schema's order */
	size_t count;
};

void memberships_init(struct memberships *memberships, const struct schema *schema);
void memberships_deinit(struct memberships *memberships);

/* The index of the first item whose id is not below this one. */
size_t memberships_find(const struct memberships *memberships, uint32_t id);
