#include "tests/unit/support/schemas.h"
#include "daemon/model/schema/schema_text.h"

#include <check.h>

struct schema *schema_of(const char *definitions)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct error error = { 0 };

	buffer_printf(&text, "version 1\n%s", definitions);

	struct schema *schema = schema_from_text(buffer_span(&text), &error);

	ck_assert_msg(schema, "%s", error.text);
	return schema;
}

void assert_schema_is(const struct schema *schema, const char *definitions)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	SCHEMA(expected, definitions);

	ck_assert_ptr_nonnull(schema);
	schema_to_text(schema, &text);
	ck_assert_msg(schema_equal(schema, expected), "the schema is\n%.2000s",
		      buffer_string(&text));
}
