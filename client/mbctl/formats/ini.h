/* INI files, in what the common dialects share. See docs/reference/file-formats.md. */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

/* A section is a map, a repeated name is a list, and a name without a value is null. */
struct node *ini_read_settings(struct span text, struct remarks *remarks);
const char *ini_write_settings(struct buffer *out, const struct configuration *configuration);
