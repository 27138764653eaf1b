/* Reads JSON into the same nodes as YAML. */
#pragma once

#include "protocol/yaml/node.h"

/* The tree, or NULL and the error; in scratch memory. */
struct node *json_read(struct span text, struct syntax_error *error);
