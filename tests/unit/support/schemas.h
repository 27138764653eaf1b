/* What the tests of the schema and its file share. */
#pragma once

#include "daemon/model/schema/schema.h"

#define ck_assert_mentions(text, part) \
	ck_assert_msg(strstr(text, part), "'%s' does not mention '%s'", text, part)

#define SCHEMA(name, definitions) \
	CLEANUP(schema_release) struct schema *name = schema_of(definitions)

/* From the text form, without its version line. */
struct schema *schema_of(const char *definitions);
void assert_schema_is(const struct schema *schema, const char *definitions);
