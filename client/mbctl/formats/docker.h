/* What `docker run --env-file` reads: NAME=VALUE, with no quotes, escapes or comments after it. */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

struct node *docker_read_settings(struct span text, struct remarks *remarks);
const char *docker_write_settings(struct buffer *out, const struct configuration *configuration);
