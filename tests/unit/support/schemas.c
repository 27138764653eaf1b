#include "tests/unit/support/schemas.h"

#include <check.h>
#include <stdio.h>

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

bool read_shared(const char *name, struct buffer *out)
{
	char path[256], block[4096];

	snprintf(path, sizeof(path), "../shared/%s", name);

	FILE *file = fopen(path, "rb");

	if (!file) {
		fprintf(stderr, "skipped: %s is absent\n", path);
		return false;
	}
	for (size_t size = sizeof(block); size == sizeof(block);) {
		size = fread(block, 1, sizeof(block), file);
		buffer_append(out, block, size);
	}
	fclose(file);
	return true;
}
