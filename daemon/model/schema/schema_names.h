/* The names of user types and attributes, and errors for names that the schema lacks. */
#pragma once

#include "daemon/model/schema/schema_table.h"

/* Each sets INVALID_DATA, offering the nearest name, and is false. */
bool schema_unknown_property(const struct schema *schema, struct span name, struct error *error);
bool schema_unknown_key_type(const struct schema *schema, struct span name, struct error *error);

/* Names as IIS writes them, or numbers. Attributes are joined by " | ". */
bool user_type_parse(struct span text, uint32_t *user_type);
void user_type_print(uint32_t user_type, struct buffer *out);
bool attributes_parse(struct span text, uint8_t *attributes);
void attributes_print(uint8_t attributes, struct buffer *out);
