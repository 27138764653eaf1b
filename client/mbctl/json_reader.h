/* Reads JSON into the same nodes as YAML. */
#pragma once

#include "protocol/yaml/node.h"

struct json_dialect {
	int most_depth;
	bool as_settings; /* an application's file, with comments, trailing commas and NODE_NUL */
};

/* The tree, or NULL and the error; in scratch memory. */
struct node *json_read(struct span text, struct json_dialect dialect, struct syntax_error *error);

/* The size of the JSON number that starts `text`, or 0. */
size_t json_number_size(struct span text);
