/* The `access` list of metabased.yaml. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/config/yaml_source.h"
#include "daemon/model/access.h"

enum {
	CONFIG_MOST_NAMES = 20000, /* users and groups, over all rules */
};

bool config_read_access(struct access *access, const struct limits *limits, struct source *source,
			const struct node *rules);
