/* JSON, in which a number keeps its digits however many they are. */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

struct node *json_read_settings(struct span text, struct remarks *remarks);
const char *json_write_settings(struct buffer *out, const struct configuration *configuration);

/* Any JSON value, or NULL. */
const struct node *json_parse_value(const char *text);

void json_append_string(struct buffer *out, const char *text);

/* On one line. */
void json_append_node(struct buffer *out, const struct node *node);
const char *json_node_text(const struct node *node);

/* For a format that has only text: a scalar is itself, null is empty, and the rest is JSON. */
const char *node_flat_text(const struct node *node);

/* The same for the format that a value came from, in which false may have been 0 or no. */
const char *node_written_text(const struct node *node);
