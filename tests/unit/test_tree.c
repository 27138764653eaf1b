/* The tree, its paths and its change sets, against a plain reference. */
#include "daemon/model/change/diff.h"
#include "daemon/model/tree/children.h"
#include "daemon/store/journal/codec.h"
#include "daemon/store/journal/name_clashes.h"
#include "protocol/fold.h"
#include "protocol/text.h"
#include "tests/unit/suite.h"

#include "daemon/model/schema/inheritance.h"
#include <stdio.h>
#include <stdlib.h>

enum {
	NAMES = 5000,
	SNAPSHOTS = 8,
};

/* In the order of `index`, whichever the case. */
static struct span name_of(unsigned index, bool upper)
{
	static const char *const prefixes[][2] = {
		{ "a", "A" },
		{ "long-common-prefix-", "LONG-Common-PREFIX-" },
		{ "éééééé", "ÉéÉéÉÉ" },
		{ "жук", "ЖУК" },
	};
	static char name[64];

	snprintf(name, sizeof(name), "%s%05u", prefixes[index * 4 / NAMES][upper], index);
	return span_of(name);
}

/* `times` has each child's time, or 0 where there is none. */
static bool matches(const struct key *parent, const uint64_t *times)
{
	struct cursor cursor, resumed;
	const struct key *next = cursor_first(&cursor, parent);
	size_t count = 0;

	for (unsigned i = 0; i < NAMES; i++) {
		const struct key *child = key_child(parent, name_of(i, i % 2));

		if (child ? child != next || child->time != times[i] : times[i] != 0)
			return false;
		next = child ? cursor_next(&cursor) : next;
		count += child != NULL;
		if (cursor_after(&resumed, parent, name_of(i, true)) != next)
			return false;
	}
	return !next && count == key_child_count(parent);
}

static void change_child(struct key *parent, uint64_t *times, bool add, unsigned *seed)
{
	unsigned index = (unsigned)rand_r(seed) % NAMES;
	struct span name = name_of(index, rand_r(seed) % 2);

	if (!add) {
		key_remove_child(parent, name);
		times[index] = 0;
		return;
	}
	if (!times[index] || rand_r(seed) % 2)
		key_put_child(parent, key_new(name));
	key_edit_child(parent, name)->time = times[index] = (uint64_t)rand_r(seed) + 1;
}

START_TEST(children_match_an_array_and_snapshots_stay)
{
	static uint64_t times[SNAPSHOTS + 1][NAMES];
	struct key *snapshots[SNAPSHOTS], *parent = key_new(span_of(""));
	unsigned seed = (unsigned)_i;

	memset(times, 0, sizeof(times));
	for (int round = 0; round < SNAPSHOTS; round++) {
		for (int i = 0; i < (round < 3 ? NAMES : 2 * NAMES); i++)
			change_child(key_own(&parent), times[SNAPSHOTS],
				     round < 3 ? rand_r(&seed) % 8 : rand_r(&seed) % 999 == 0,
				     &seed);
		snapshots[round] = key_ref(parent);
		memcpy(times[round], times[SNAPSHOTS], sizeof(times[0]));
	}
	ck_assert_uint_gt(key_child_count(snapshots[2]), 3000);
	for (int round = 0; round < SNAPSHOTS; round++) {
		ck_assert_msg(matches(snapshots[round], times[round]), "round %d differs", round);
		key_unref(snapshots[round]);
	}
	key_unref(parent);
}
END_TEST

static void change_at_random(struct key **root, unsigned *seed)
{
	struct value_header header = { .id = (uint32_t)rand_r(seed) % 3 + 1, .type = TYPE_DWORD };
	CLEANUP(value_release)
	struct value *value = value_new_dword(header, (uint32_t)rand_r(seed) % 3);
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	int action = rand_r(seed) % 8;

	buffer_printf(&path, "/%c%d", "kK"[rand_r(seed) % 2], rand_r(seed) % 150);
	for (int depth = rand_r(seed) % 3; depth > 0; depth--)
		buffer_printf(&path, "/%c", "abAB"[rand_r(seed) % 4]);

	const char *where = buffer_string(&path);

	if (action == 0)
		tree_remove(root, where);
	else if (action == 1 && tree_find(*root, where))
		tree_respell(root, where);
	else if (action == 2)
		key_unset(tree_make(root, where), value);
	else
		key_set(tree_make(root, where), value);
}

static bool print_key(void *out, const char *path, const struct key *key)
{
	buffer_printf(out, "\n%s", path);
	for (size_t i = 0; i < key->value_count; i++)
		buffer_printf(out, " %u=%u", key->values[i]->id, value_dword(key->values[i]));
	return true;
}

/* Without the diff, which is what is being tested. */
static void assert_same(const struct key *a, const struct key *b)
{
	CLEANUP(buffer_deinit) struct buffer one = { 0 };
	CLEANUP(buffer_deinit) struct buffer other = { 0 };

	tree_walk(a, "/", print_key, &one);
	tree_walk(b, "/", print_key, &other);
	ck_assert(span_equal(buffer_span(&one), buffer_span(&other)));
	ck_assert(trees_equal(a, b));
}

static void assert_round_trips(const struct key *before, const struct key *after)
{
	CLEANUP(transaction_release)
	struct transaction *made = transaction_new(ROUTE_API, &(struct author){ 0 }, "why");
	CLEANUP(changes_deinit) struct changes inverse = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	diff_trees(before, after, &made->changes);
	encode_tree(&bytes, before, NULL);
	encode_transaction(&bytes, made, NULL);

	struct decoder decoder = { .rest = buffer_span(&bytes) };
	CLEANUP(key_release) struct key *tree = decode_tree(&decoder);
	CLEANUP(transaction_release) struct transaction *read = decode_transaction(&decoder);

	ck_assert(read && decoder.rest.size == 0);
	ck_assert_str_eq(read->message, "why");
	assert_same(tree, before);
	changes_apply(&read->changes, &tree, 1, 1);
	assert_same(tree, after);
	changes_apply(&read->changes, &tree, 1, 1);
	assert_same(tree, after);
	changes_invert(&read->changes, &inverse);
	changes_apply(&inverse, &tree, 2, 2);
	assert_same(tree, before);
}

START_TEST(changes_survive_encoding_repeating_and_inverting)
{
	CLEANUP(key_release) struct key *tree = key_new(span_of(""));
	unsigned seed = (unsigned)_i;

	for (int round = 0; round < 40; round++) {
		CLEANUP(key_release) struct key *before = key_ref(tree);

		for (int i = rand_r(&seed) % 60; i > 0; i--)
			change_at_random(&tree, &seed);
		assert_round_trips(before, tree);
	}
}
END_TEST

START_TEST(paths_compare_by_name_without_case)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct error error;

	ck_assert(path_resolve("/LM", span_of("W3SVC/1/"), &default_limits, &path, &error));
	ck_assert_str_eq(path.data, "/LM/W3SVC/1");
	ck_assert_uint_eq(path_depth(path.data), 3);
	ck_assert_str_eq(path_below("/lm", path.data), "/W3SVC/1");
	ck_assert_str_eq(path_below("/É", "/é"), "");
	ck_assert_ptr_null(path_below("/LM/W3", path.data));
	ck_assert_int_lt(path_compare("/a/z", "/A-b"), 0);
	ck_assert_int_lt(path_compare("/a", "/A/b"), 0);
	ck_assert(!path_resolve("/", (struct span){ "a\0b", 3 }, &default_limits, &path, &error));
	ck_assert(!path_resolve("/", span_of("\xff"), &default_limits, &path, &error));
}
END_TEST

/* The sum is that of the first release, with utf8proc 2.8. */
START_TEST(folding_never_changes)
{
	uint32_t sum = 0;
	bool encodes = true;

	for (uint32_t character = 0; character < 0x110000; character++) {
		unsigned char bytes[4];
		struct span text = { (char *)bytes, character_encode(character, bytes) };
		uint32_t decoded = 0;

		sum = sum * 31 + fold_character(character);
		encodes &= (character >= 0xd800 && character < 0xe000) ||
			   (text_decode(text, &decoded) == text.size && decoded == character);
	}
	ck_assert_uint_eq(sum, 0x503190eb);
	ck_assert(encodes);
}
END_TEST

static bool replay(struct snapshot *snapshot, enum change_kind kind, const char *path)
{
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_API, &(struct author){ 0 }, NULL);

	transaction->number = snapshot->number + 1;
	changes_add(&transaction->changes, (struct change){ .kind = kind, .path = path });
	return name_clashes_replay(snapshot, transaction);
}

/* Unicode 14 made U+2C2F the capital of U+2C5F. */
START_TEST(keys_that_another_build_told_apart_stay_apart)
{
	CLEANUP(key_release) struct key *stored = key_new(span_of(""));
	CLEANUP(snapshot_deinit) struct snapshot snapshot = { 0 };
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	struct cursor cursor;

	tree_make(&stored, "/\u2c2f/first");
	tree_make(&stored, "/\u2c60/second");
	encode_tree(&bytes, stored, NULL);
	memcpy(memmem(bytes.data, bytes.size, "\u2c60", 3), "\u2c5f", 3);

	struct decoder decoder = { .rest = buffer_span(&bytes) };

	if (_i == 0) {
		snapshot.tree = decode_tree(&decoder);
		ck_assert(decoder.has_name_clashes);
	} else {
		snapshot.tree = key_new(span_of(""));
		ck_assert(!replay(&snapshot, CHANGE_ADD, "/\u2c2f/first"));
		ck_assert(replay(&snapshot, CHANGE_ADD, "/\u2c5f"));
		ck_assert(!replay(&snapshot, CHANGE_ADD, "/\u2c5f/second"));
	}
	ck_assert_uint_eq(key_child_count(cursor_first(&cursor, snapshot.tree)), 1);
	ck_assert_ptr_nonnull(key_child(cursor_next(&cursor), span_of("second")));
	replay(&snapshot, CHANGE_DELETE, "/\u2c5f");
	ck_assert_uint_eq(key_child_count(snapshot.tree), 1);
	ck_assert_ptr_nonnull(tree_find(snapshot.tree, "/\u2c2f/first"));
	ck_assert_uint_eq(snapshot.file_number, snapshot.number);
}
END_TEST

/* A name with a letter beyond ASCII takes another way to its prefix. */
START_TEST(a_prefix_folds_each_ascii_byte_alike_in_any_name)
{
	for (int byte = 1; byte < 0x80; byte++) {
		char name[] = "................";
		uint64_t folded = (uint64_t)(byte >= 'A' && byte <= 'Z' ? byte + 32 : byte);

		memset(name, byte, strlen(name));

		struct name_prefix plain = name_prefix(span_of(name));

		ck_assert_uint_eq(plain.high, folded * 0x0101010101010101);
		ck_assert_uint_eq(plain.low, plain.high);
		memcpy(name + strlen(name) - strlen("é"), "é", sizeof("é"));
		ck_assert_uint_eq(name_prefix(span_of(name)).high, plain.high);
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("tree");
	TCase *tests = tcase_create("tree");

	tcase_add_loop_test(tests, children_match_an_array_and_snapshots_stay, 1, 3);
	tcase_add_loop_test(tests, changes_survive_encoding_repeating_and_inverting, 1, 4);
	tcase_add_test(tests, paths_compare_by_name_without_case);
	tcase_add_test(tests, a_prefix_folds_each_ascii_byte_alike_in_any_name);
	tcase_add_test(tests, folding_never_changes);
	tcase_add_loop_test(tests, keys_that_another_build_told_apart_stay_apart, 0, 2);
	suite_add_tcase(suite, tests);
	return suite;
}
