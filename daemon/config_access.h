/* The `access` list of metabased.yaml. */
#pragma once

#include "daemon/config.h"
#include "daemon/config_yaml.h"

/* Adds to `config->access`. Paths are checked against `config->limits`. */
bool config_read_access(struct config *config, struct source *source, const yaml_node_t *rules);
