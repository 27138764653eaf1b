/* Whatever reads as a schema, in either form, must come back the same from both. So must scopes. */
#include "daemon/model/change/diff.h"
#include "daemon/xml/schema/schema_file.h"

#include "daemon/model/schema/schema_merge.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/scope.h"
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* It shares names with the seeds, so that writing it over them edits their definitions. */
static const char other_text[] = "version 1\n"
				 "property Mode 7 DWORD 0 default 1 flag Safe 9 1 flag Loud 12 4\n"
				 "property Hosts 10 STRING SECURE description \"a\\nb\"\n"
				 "property Port 11 DWORD 0 max 9 flag Fast 8 1\n"
				 "class Shop has Port Hosts\nclass Till has Mode\n";

static const char other_scopes[] =
	"<MetaData><DatabaseMeta><Collection InternalName='IIsConfigObject'/>"
	"<Scope Location='/apps/shop'>"
	"<Definition Name='port' Type='string'/><Definition Name='Level' Type='int' Min='-1'/>"
	"</Scope><Scope Location='/apps/blog/a'><Definition Name='a' Type='json'/></Scope>"
	"</DatabaseMeta></MetaData>";

static void require(bool condition)
{
	if (!condition)
		abort();
}

static struct schema *read_file(struct span bytes)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct schema *schema = schema_file_read(bytes, &default_limits, NULL, &problems);

	require((schema == NULL) == (problems.errors > 0));
	return schema;
}

static void check_file(const struct schema *schema, struct span previous)
{
	CLEANUP(buffer_deinit) struct buffer out = { 0 };

	schema_file_write(schema, NULL, previous, &out);

	CLEANUP(schema_release) struct schema *read = read_file(buffer_span(&out));

	require(read && schema_equal(read, schema));
}

static struct key *read_scopes(struct span bytes)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct key *scopes = NULL;

	schema_unref(schema_file_read(bytes, &default_limits, &scopes, &problems));
	require((scopes == NULL) == (problems.errors > 0));
	return scopes;
}

static void check_scopes(const struct schema *schema, const struct key *tree, struct span previous)
{
	CLEANUP(buffer_deinit) struct buffer out = { 0 };

	schema_file_write(schema, tree, previous, &out);

	CLEANUP(schema_release) struct schema *read = read_file(buffer_span(&out));
	CLEANUP(key_release) struct key *scopes = read_scopes(buffer_span(&out));
	CLEANUP(key_release) struct key *wanted = scopes_extract(tree);

	require(read && schema_equal(read, schema) && scopes && trees_equal(scopes, wanted));
}

static bool remove_first(void *root, const char *path, const struct key *scope)
{
	key_unset(tree_edit(root, path), scope->values[0]);
	return true;
}

static void check_file_with_scopes(const struct schema *schema, struct span bytes)
{
	CLEANUP(key_release) struct key *scopes = read_scopes(bytes);

	if (!scopes)
		return;

	CLEANUP(key_release) struct key *other = read_scopes(span_of(other_scopes));
	CLEANUP(key_release) struct key *fewer = key_ref(scopes);

	scopes_walk(scopes, "/", remove_first, &fewer);
	check_scopes(schema, scopes, bytes);
	check_scopes(schema, scopes, span_of(""));
	check_scopes(schema, fewer, bytes);
	check_scopes(schema, other, bytes);
}

static void check_text(const struct schema *schema)
{
	CLEANUP(buffer_deinit) struct buffer out = { 0 };
	struct error error;

	schema_to_text(schema, &out);

	CLEANUP(schema_release) struct schema *read = schema_from_text(buffer_span(&out), &error);

	require(read && schema_equal(read, schema));
}

static void check_union(const struct schema *mine, const struct schema *other)
{
	CLEANUP(schema_release) struct schema *both = schema_union(mine, other);
	const struct property *property;

	for (size_t i = 0; (property = schema_property_at(mine, i)); i++)
		require(property_equal(property, schema_property(both, property->id)));
	check_text(both);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct span bytes = { (const char *)data, size };
	struct error error;
	CLEANUP(schema_release) struct schema *schema = read_file(bytes);

	if (schema)
		check_file_with_scopes(schema, bytes);
	else
		schema = schema_from_text(bytes, &error);
	if (!schema)
		return 0;

	CLEANUP(schema_release)
	struct schema *other = schema_from_text(span_of(other_text), &error);

	check_text(schema);
	check_file(schema, bytes);
	check_file(schema, span_of(""));
	check_file(other, bytes);
	check_union(schema, other);
	return 0;
}
