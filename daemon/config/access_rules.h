/* The `access` list of metabased.yaml. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/config/yaml_source.h"

/* Adds to `config->access`. Paths are checked against `config->limits`. */
bool config_read_access(struct config *config, struct source *source, const struct node *rules);
