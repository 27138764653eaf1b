/*
 * The name-and-value lines of postgresql.conf, redis.conf and sshd_config. After an =, a value is
 * one token or a string in single quotes, as PostgreSQL has it. Otherwise it is a row of words,
 * which programs split in ways of their own, and which is therefore kept as it was written.
 */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

#define CONF_NAME_ENDS " \t\f\n=#\"'[]<>{};"

/*
 * A Match or Host block is a map, a repeated name is a list, and a name without a value is null.
 * A repeat that has to stay in its place is called NAME#2.
 */
struct node *conf_read_settings(struct span text, struct remarks *remarks);
const char *conf_write_settings(struct buffer *out, const struct configuration *configuration);

/* Whether PostgreSQL takes the text without quotes. */
bool conf_is_token(const char *text);

/* Whether a value was written in PostgreSQL's way, and not as words. */
bool conf_is_single(const struct node *value);

/* Whether a line that starts so begins a block. */
bool conf_starts_block(const char *line);

/* Whether the words, written without further quotes, are read back whole. */
bool conf_are_words(const char *text);
