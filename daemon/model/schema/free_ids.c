/* Finds the highest id in use once, and counts on from there. */
#include "daemon/model/schema/free_ids.h"

static const uint32_t last_own_id = INT32_MAX;

void free_id_pass(uint32_t *next, uint32_t id)
{
	if (*next && id >= *next && id < last_own_id - FIRST_OWN_ID)
		*next = id + 1;
}

static bool pass_ids_of_key(void *next, const char *path, const struct key *key)
{
	(void)path;
	for (size_t i = 0; i < key->value_count; i++)
		if (key->values[i]->kind == VALUE_PROPERTY)
			free_id_pass(next, key->values[i]->id);
	return true;
}

static void pass_ids_of_property(uint32_t *next, const struct property *property)
{
	free_id_pass(next, property->id);
	for (size_t i = 0; i < property->flag_count; i++)
		free_id_pass(next, property->flags[i].id);
}

uint32_t free_id_take(uint32_t *next, const struct schema *schema, const struct key *root)
{
	if (*next == 0) {
		*next = FIRST_OWN_ID;
		tree_walk(root, "/", pass_ids_of_key, next);
		for (size_t i = 0; schema_property_at(schema, i); i++)
			pass_ids_of_property(next, schema_property_at(schema, i));
	}
	return (*next)++;
}
