/* TOML 1.0. A date, a time, inf and nan are text, with the same as `written`. */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

struct node *toml_read_settings(struct span text, struct remarks *remarks);
const char *toml_write_settings(struct buffer *out, const struct configuration *configuration);

/* Any TOML value, or NULL. */
const struct node *toml_parse_value(const char *text);

/* Whether the spelling, without quotes, is read as this scalar's text. */
bool toml_reads_as(const char *spelling, const struct node *value);

/* A number such as 0o644 or 1_000 with # for each digit, and a decimal number put into such a
 * shape. */
const char *toml_number_shape(const char *written);
const char *toml_number_in_shape(const char *text, const char *shape);
