/* What is in force at a key, ready for the writers. */
#pragma once

#include "client/mbctl/formats/setting.h"
#include "client/mbctl/keys.h"

/* What mb_get_config() gave, in scratch memory. */
struct node *configuration_tree(const char *json);

/*
 * From the JSON that mb_get_config() gave for a path that the open key covers, so that names and
 * values are of one state. The result is in scratch memory.
 */
bool configuration_parse(const struct open_key *key, const char *path, const char *json,
			 struct configuration *configuration);
