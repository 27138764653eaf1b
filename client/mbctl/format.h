/* Text and JSON, made ready for either output stream. Text is in scratch memory. */
#pragma once

#include "protocol/buffer.h"

#include <jansson.h>
#include <stdint.h>

/* Whether --json was given. */
extern bool json_output;

/* JSON on one line that is safe on a terminal, and whose strings are also good YAML. */
void append_json(struct buffer *out, const json_t *value);

/* NULL is null. Invalid UTF-8, which JSON cannot carry, becomes visible escapes. */
json_t *json_text(const char *text);

/* Valid JSON that append_json() prints as it is, since jansson would round or respell a number. */
json_t *json_verbatim(const char *text);
bool json_is_verbatim(const json_t *value);

const char *printable(const char *text);
const char *number_text(uint64_t number);
const char *plural(uint64_t count, const char *noun);

/*
 * Takes from `*rest` the words that fit in `room` columns. A command in backquotes stays whole, so
 * that it can be copied.
 */
const char *take_line(const char **rest, size_t room);

/* As one word of a shell command. */
const char *shell_word(const char *text);

const char *replace_all(const char *whole, const char *part, const char *instead);
