/*
 * Each line is the text of one property of a scope, and a reference if it can be one. A result must
 * fit its type, and the index must be the same whether it is found or kept, and empty again at
 * last.
 */
#include "daemon/model/change/diff.h"
#include "daemon/model/reference/results.h"
#include "daemon/model/reference/template.h"
#include "daemon/model/reference/uses.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/value_text.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct {
	const char *name;
	enum syntax syntax;
} names[] = { { "a", SYNTAX_STRING },  { "b", SYNTAX_STRING }, { "n", SYNTAX_INT },
	      { "l", SYNTAX_MULTISZ }, { "j", SYNTAX_JSON },   { "a.b", SYNTAX_STRING } };

static void require(bool condition)
{
	if (!condition)
		abort();
}

static void set_line(struct key **root, size_t index, struct span text)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	struct property property;
	struct error error;

	scope_property_called(tree_find(*root, "/s"), span_of(names[index % COUNT_OF(names)].name),
			      &property);

	struct value_header header = property_header(&property);

	if (!value_parse(&property, header.type, &text, 1, false, &data, &error))
		return;
	buffer_string(&data);
	header.is_reference = true;

	CLEANUP(value_release) struct value *reference = value_new(header, buffer_span(&data));

	header.is_reference = false;

	CLEANUP(value_release) struct value *plain = value_new(header, buffer_span(&data));
	struct key *key = tree_make(root, index < COUNT_OF(names) ? "/s" : "/s/k");

	if (template_check(reference, &error))
		key_set(key, reference);
	else if (data_check(&property, value_data(plain), false, &error))
		key_set(key, plain);
}

static void judge(struct result_search *search, const struct result *result)
{
	const struct resolution *resolution = &result->after.resolution;
	struct error error;

	if (!result->after.reference)
		return;
	require(!resolution->value != !resolution->failure);
	require(!resolution->value ||
		(value_is_well_formed(resolution->value) &&
		 value_check(search->before->schema, resolution->value, search->limits, &error)));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	CLEANUP(snapshot_deinit)
	struct snapshot before = { .tree = key_new(span_of("")), .schema = schema_builtin() };
	CLEANUP(changes_deinit) struct changes changes = { 0 }, inverse = { 0 }, results = { 0 };
	struct span rest = { (const char *)data, size };
	struct limits limits = default_limits;
	struct error error;

	limits.value_bytes = 16 * KIB;
	for (size_t i = 0; i < COUNT_OF(names); i++)
		require(scope_define(tree_make(&before.tree, "/s"),
				     &(struct property){ .name = names[i].name,
							 .syntax = names[i].syntax,
							 .attributes = ATTRIBUTE_INHERIT },
				     &limits, &error));
	snapshot_index(&before, NULL);

	CLEANUP(key_release) struct key *after = key_ref(before.tree);

	for (size_t i = 0; rest.size > 0 && i < 2 * COUNT_OF(names); i++) {
		const char *end = memchr(rest.data, '\n', rest.size);

		set_line(&after, i, span_take(&rest, end ? (size_t)(end - rest.data) : rest.size));
		span_take(&rest, end != NULL);
	}
	diff_trees(before.tree, after, &changes);
	results_find(
		&(struct result_search){
			.before = &before, .changes = &changes, .limits = &limits, .judge = judge },
		&results);
	for (size_t i = 0; i < results.count; i++)
		require(results_entry(&results, results.items[i].path,
				      change_value(&results.items[i])->id) == &results.items[i]);

	CLEANUP(key_release) struct key *found = uses_find(after, NULL);

	uses_update(&before.uses, &changes, NULL);
	require(tree_measure(found, "/").keys == tree_measure(before.uses, "/").keys);
	changes_invert(&changes, &inverse);
	uses_update(&before.uses, &inverse, NULL);
	require(key_child_count(before.uses) == 0);
	return 0;
}
