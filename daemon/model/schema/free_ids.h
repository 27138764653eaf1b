/* Chooses the ids of new properties and flags. */
#pragma once

#include "daemon/model/schema/schema.h"
#include "daemon/model/tree/tree.h"

enum {
	FIRST_OWN_ID = 1000000 /* well above those that IIS reserves */
};

/* `*next` starts as 0. Above every id that the schema or any value has, so none changes its
 * meaning. */
uint32_t free_id_take(uint32_t *next, const struct schema *schema, const struct key *root);

/* For an id that was chosen in another way. */
void free_id_pass(uint32_t *next, uint32_t id);
