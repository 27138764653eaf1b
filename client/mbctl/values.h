/* Records as text and as JSON. */
#pragma once

#include <jansson.h>
#include <metabase.h>
#include <stdbool.h>

const char *type_name(mb_type type);

/* The word for a property's id. The bare number could be a name in a scope, as 3001 might. */
const char *property_by_id(const char *id);

/* The value's lines as `get` prints them: one, or a list's items. */
mb_names record_lines(const mb_record *record);

/* A record whose value is the text of this one's reference. NULL if it has none, or it is withheld.
 */
const mb_record *record_reference(const mb_record *record);

/* That text or its items; NULL likewise. */
json_t *record_reference_json(const mb_record *record);

/* A copy that shows no value. A reference keeps its text. */
const mb_record *record_without_value(const mb_record *record);

/* On one line, with text in quotes. A reference comes before its result. */
const char *record_text(const mb_record *record);
const char *quoted(const char *text);

bool record_is_secret(const mb_record *record);

/* A secret that is hidden, or cannot be opened, is null. */
json_t *record_value_json(const mb_record *record);

/* The hex of a secret that cannot be opened, else NULL. */
json_t *record_sealed_json(const mb_record *record);

/* As a dump has it: the value, or a map where the schema does not describe it. */
json_t *record_dump_json(const mb_record *record);

/* For a reference, {ref, result} in place of `json`, which it takes. */
json_t *with_reference_json(const mb_record *record, json_t *json);

/* Any reply, with times as text and yes-or-no numbers as booleans. */
json_t *reply_json(const mb_reply *reply);

/* True if --json was given, and then it has printed the reply. */
bool printed_as_json(const mb_reply *reply);

/* Fails, with the cause, for a secret that was asked for and cannot be opened. */
void require_opened(const char *path, const mb_record *record);

/* For a listing: names such a secret, and goes on. `record` may be NULL. */
void note_unopened(const char *path, const mb_record *record);

/* Fails if any was noted, other than those that Windows sealed, which no key here is meant for. */
void fail_if_unopened(void);
