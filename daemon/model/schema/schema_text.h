/* A schema to and from lines of text. */
#pragma once

#include "daemon/model/schema/schema.h"

/* The form of conf/schema.txt, which loses nothing: the journal and the checkpoint use it too. */
struct schema *schema_from_text(struct span text, struct error *error);
void schema_to_text(const struct schema *schema, struct buffer *out);

/* The schema of conf/schema.txt. Each call gives a new reference. */
struct schema *schema_builtin(void);

/* Names as IIS writes them, or numbers. Attributes are joined by " | ". */
bool user_type_parse(struct span text, uint32_t *user_type);
void user_type_print(uint32_t user_type, struct buffer *out);
bool attributes_parse(struct span text, uint8_t *attributes);
void attributes_print(uint8_t attributes, struct buffer *out);
