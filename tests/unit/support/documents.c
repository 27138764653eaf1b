#include "tests/unit/support/documents.h"

#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/value_text.h"

struct documents documents;

static void set_up(void)
{
	documents = (struct documents){
		.xml = { schema_builtin(), &documents.limits, .keyring = &documents.keyring },
		.limits = default_limits,
	};
	keyring_add_derived(&documents.keyring, span_of("a key for the tests of documents"));
}

static void forget(void)
{
	document_deinit(&documents.document);
	problems_deinit(&documents.problems);
	documents.problems = (struct problems){ 0 };
}

static void tear_down(void)
{
	forget();
	buffer_deinit(&documents.written);
	buffer_deinit(&documents.message);
	schema_unref((struct schema *)documents.xml.schema);
}

TCase *documents_case(Suite *suite)
{
	TCase *test_case = tcase_create("all");

	tcase_add_checked_fixture(test_case, set_up, tear_down);
	tcase_set_timeout(test_case, 120);
	suite_add_tcase(suite, test_case);
	return test_case;
}

bool documents_try(struct span bytes)
{
	forget();
	return document_read(bytes, &documents.xml, 1234, &documents.document, &documents.problems);
}

void documents_read(const char *text)
{
	bool read = documents_try(span_of(text));

	if (!read || documents.problems.count)
		ck_abort_msg("%s", documents_problem(0));
}

const char *documents_problem(size_t index)
{
	ck_assert_uint_gt(documents.problems.count, index);
	documents.message.size = 0;
	problem_print(&documents.problems.items[index], "f", &documents.message);
	return buffer_string(&documents.message);
}

const char *documents_write(const char *previous)
{
	struct document_output output = {
		.tree = documents.document.tree,
		.major = documents.document.major,
		.change_number = documents.document.change_number,
		.previous = span_of(previous ? previous : ""),
	};

	documents.written.size = 0;
	document_write(&output, &documents.xml, &documents.written);
	return buffer_string(&documents.written);
}

static const struct property *property_named(const char *name)
{
	const struct flag *flag;
	const struct property *property =
		schema_property_named(documents.xml.schema, span_of(name), &flag);

	ck_assert_ptr_nonnull(property);
	return property;
}

const struct value *documents_value(const char *path, const char *property)
{
	const struct key *key = tree_find(documents.document.tree, path);

	ck_assert_ptr_nonnull(key);
	return key_property(key, property_named(property)->id);
}

void documents_set(const char *path, const char *property, const char *text)
{
	const struct property *definition = property_named(property);
	struct value_header header = property_header(definition);
	struct key *key = tree_make(&documents.document.tree, path);
	CLEANUP(buffer_deinit) struct buffer data = { 0 };
	CLEANUP(value_release) struct value *value = NULL;
	struct error error;

	ck_assert(!text ||
		  value_parse_lines(definition, header.type, span_of(text), false, &data, &error));
	value = value_new(header, buffer_span(&data));
	if (text)
		key_set(key, value);
	else
		key_unset(key, value);
}

struct comparison {
	const struct key *other;
	const char *text;
};

static bool expect_key(void *context, const char *path, const struct key *key)
{
	const struct comparison *comparison = context;
	const struct key *other = tree_find(comparison->other, path);

	if (!other || !span_equal(key_name(key), key_name(other)) || !key_same_values(key, other) ||
	    key_child_count(key) != key_child_count(other))
		ck_abort_msg("%s differs in: %.3000s", path, comparison->text);
	return true;
}

void documents_expect_tree(struct span bytes, const struct key *tree)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct comparison comparison;

	buffer_append(&text, bytes.data, bytes.size);
	if (!document_read(bytes, &documents.xml, 0, &document, &problems))
		ck_abort_msg("%s in: %.3000s", problems_first_error(&problems)->message,
			     buffer_string(&text));
	ck_assert_uint_eq(document.clear_secrets + document.volatile_values, 0);
	comparison = (struct comparison){ document.tree, buffer_string(&text) };
	tree_walk(tree, "/", expect_key, &comparison);
}
