/* .env files: NAME=VALUE, quoted as for a shell. Variables are only marked, in `dollars`. */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

struct node *env_read_settings(struct span text, struct remarks *remarks);
const char *env_write_settings(struct buffer *out, const struct configuration *configuration);

/* db.host is DB_HOST. A flat name without a dot, such as http_proxy, stays as it is. */
const char *env_variable(const char *name, bool is_flat);

/* A setting's variable and its text. Both are as they were written, if that was in such a file. */
const char *env_name(const struct setting *setting);
const char *env_text(const struct setting *setting);

/* Which of the programs that read .env files will not get the setting as it is; or NULL. */
const char *env_doubt(const struct setting *setting);

/* Why the settings cannot be an environment, such as two names for one variable; or NULL. */
const char *env_obstacle(const struct configuration *configuration);
