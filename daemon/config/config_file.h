/* The files of the configuration: metabased.yaml, and those that it names. */
#pragma once

#include "daemon/base/error.h"
#include "protocol/yaml/shape.h"

enum {
	CONFIG_MOST_BYTES = 1 << 20,
};

bool config_file_read(const char *path, struct buffer *bytes, struct error *error);

/* `folder` may be empty. The caller frees the result. */
char *config_file_in(struct span folder, const char *name);

/* The name that the setting `key` of `file` gives, to be freed; or NULL. */
char *config_read_file_name(struct shape_error *error, const struct node *node, const char *key,
			    const char *file);
