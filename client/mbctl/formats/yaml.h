/* YAML. What is written means the same in versions 1.1 and 1.2, but for `is_plain` scalars. */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

/* Aliases and merge keys are written out. */
struct node *yaml_read_settings(struct span text, struct remarks *remarks);
const char *yaml_write_settings(struct buffer *out, const struct configuration *configuration);

/* Whether some version of YAML reads the text, without quotes, as a boolean, number or date. */
bool yaml_is_ambiguous(const char *text);

void yaml_append_string(struct buffer *out, const char *text);
void yaml_append_reference(struct buffer *out, const char *text);

/* With its colon, on a line that is already indented by `indent`. */
void yaml_append_name(struct buffer *out, const char *name, size_t indent);

/* What follows a name's colon, to the end of its last line. `indent` is that of the name. */
void yaml_append_value(struct buffer *out, const struct node *value, size_t indent);

/* Whether every version of YAML reads it as a boolean, without quotes. */
bool yaml_is_truth(const char *text);
