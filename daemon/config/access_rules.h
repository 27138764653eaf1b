/* The `access` list and the users of metabased.yaml. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/model/change/access.h"
#include "protocol/yaml/shape.h"

enum {
	CONFIG_MOST_NAMES = 20000, /* users and groups, over all rules */
};

/* With `unknown`, a name that cannot be looked up is no error. It is left out, and listed there. */
bool config_read_access(struct access *access, const struct limits *limits, struct buffer *unknown,
			struct shape_error *error, const struct node *rules);
bool config_read_user(struct buffer *unknown, struct shape_error *error, const struct node *node,
		      uid_t *user);

/* Leaves `*user` alone if there is none of that name. */
void config_find_user(const char *name, uid_t *user);
