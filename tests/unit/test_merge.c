/* The rules by which a hand edit, or a new schema, meets the values in memory. */
#include "daemon/model/change/diff.h"
#include "daemon/model/change/merge.h"
#include "daemon/model/schema/convert.h"
#include "daemon/xml/document.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/schemas.h"

#define DEFINITIONS "property A 50000 DWORD INHERIT\nproperty B 50001 DWORD INHERIT\n"
#define KEY(path, values) "<IIsConfigObject Location='" path "' " values "/>"
#define K(values) KEY("/k", values)
#define TREE(name, schema, keys) CLEANUP(key_release) struct key *name = tree_of(schema, keys)

static const struct keyring keyring;

static struct key *tree_of(const struct schema *schema, const char *keys)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct xml_context xml = { schema, &default_limits, .keyring = &keyring };

	buffer_printf(&text, "<configuration><MBProperty>%s%s</MBProperty></configuration>",
		      KEY("/other", ""), keys);
	ck_assert(document_read(buffer_span(&text), &xml, 0, &document, &problems));
	return key_ref(document.tree);
}

static const struct {
	const char *base, *edit, *memory, *result;
	size_t errors, warnings;
	bool refuse_conflicts;
} merges[] = {
	/* A stale buffer does not undo a program's write. */
	{ K("A='1' B='1'"), K("A='2' B='1'"), K("A='1' B='3'"), K("A='2' B='3'"), 0, 0, false },
	/* What memory holds already is no conflict. */
	{ K("A='1'"), K("A='2'"), K("A='2'"), K("A='2'"), 0, 0, false },
	/* In a conflict the edit wins, unless conflicts are refused. */
	{ K("A='1'"), K("A='2'"), K("A='3'"), K("A='2'"), 0, 1, false },
	{ K("A='1'"), K("A='2'"), K("A='3'"), K("A='3'"), 1, 0, true },
	/* A bad value keeps the old one, and the rest applies. */
	{ K("A='1'"), K("A='x' B='2'"), K("A='1'"), K("A='1' B='2'"), 1, 0, false },
	/* A misspelt name removes nothing. */
	{ K("A='1'"), K("Aa='1'"), K("A='1'"), K("A='1'"), 2, 0, false },
	/* A removed key goes, unless a program has added to it. */
	{ K("A='1'"), "", K("A='1'"), "", 0, 0, false },
	{ K("A='1'"), "", K("A='1' B='2'"), K("B='2'"), 0, 1, false },
	/* A key that a program deleted does not come back. */
	{ K("A='1'"), K("A='2'"), "", "", 1, 0, false },
	{ K(""), K("") KEY("/k/new", ""), "", "", 1, 0, false },
};

START_TEST(edits_merge)
{
	SCHEMA(schema, DEFINITIONS);
	TREE(base, schema, merges[_i].base);
	TREE(edit, schema, merges[_i].edit);
	TREE(memory, schema, merges[_i].memory);
	TREE(result, schema, merges[_i].result);
	CLEANUP(changes_deinit) struct changes differences = { 0 };
	CLEANUP(merge_deinit) struct merge merge = { 0 };

	diff_trees(base, edit, &differences);
	merge_run(&merge, memory, base, &differences,
		  &(struct merge_rules){ schema, &default_limits,
					 .refuse_conflicts = merges[_i].refuse_conflicts });
	ck_assert(trees_equal(merge.memory, result));
	ck_assert_uint_eq(merge.problems.errors, merges[_i].errors);
	ck_assert_uint_eq(merge.problems.warnings, merges[_i].warnings);
	ck_assert(trees_equal(merge.base, edit) == (merges[_i].errors == 0));
}
END_TEST

static const struct {
	const char *keys, *definitions;
	size_t broken;
} refits[] = {
	{ K("A='1'"), "property A 50000 DWORD INHERIT|INSERT_PATH\n", 0 },
	{ K("C='7'"), "property C 50002 DWORD INHERIT\n", 0 },
	{ K("C='x'"), "property C 50002 DWORD INHERIT\n", 1 },
	{ K("A='1'"), "property A 50000 STRING INHERIT\n", 1 },
	{ K("A='1'"), "property A 50000 DWORD VOLATILE\n", 1 },
	{ K("A='1' B='1'"), "", 2 },
};

START_TEST(values_follow_a_new_schema)
{
	SCHEMA(old, DEFINITIONS);
	SCHEMA(new, refits[_i].definitions);
	TREE(tree, old, refits[_i].keys);
	TREE(reread, refits[_i].broken ? old : new, refits[_i].keys);
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	CLEANUP(problems_deinit) struct problems broken = { 0 };
	CLEANUP(snapshot_deinit)
	struct snapshot before = snapshot_copy(&(struct snapshot){ .tree = tree, .schema = old });

	values_convert(&tree, "/", &(struct conversion){ new, &keyring, .old_schema = old });
	diff_trees(before.tree, tree, &changes);
	admit(&(struct admission){ .before = &before,
				   .changes = &changes,
				   .schema = new,
				   .after = tree,
				   .policy = { .limits = &default_limits, .keyring = &keyring } },
	      &broken);
	ck_assert_uint_eq(broken.errors, refits[_i].broken);
	ck_assert(trees_equal(tree, reread));
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("merge");
	TCase *tests = tcase_create("merge");

	tcase_add_loop_test(tests, edits_merge, 0, COUNT_OF(merges));
	tcase_add_loop_test(tests, values_follow_a_new_schema, 0, COUNT_OF(refits));
	suite_add_tcase(suite, tests);
	return suite;
}
