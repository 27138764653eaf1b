/* Changes, for people and as JSON. */
#pragma once

#include <jansson.h>
#include <metabase.h>

/* A line for each, and for each part that differs in a list or JSON. `total` includes unlisted
 * ones. */
void print_changes(const mb_change *changes, size_t count, uint64_t total, const char *indent);

/* The lines for the `parts` of a change or a comparison, whose new value is `record`. */
void print_parts(const mb_reply *parts, const mb_record *record, const char *indent);

/* The last line of that, if there is one. */
void print_unlisted(size_t count, uint64_t total, const char *indent);

/* Each takes NULL for none. The second adds nothing then. */
void print_results(const mb_results *results);
json_t *with_results_json(json_t *outcome, const mb_results *results);

/* On one line, whatever it is. */
void print_change_line(const mb_change *change);

json_t *change_json(const mb_change *change);
json_t *changes_json(const mb_change *changes, size_t count);

/* Who made it, when and why, without its changes. */
json_t *transaction_json(const mb_transaction *transaction);
