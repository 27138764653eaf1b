#include "daemon/model/secret/secret.h"
#include "daemon/store/journal/codec.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/schemas.h"

#include <sodium.h>

#define VALUE(name, made) CLEANUP(value_release) struct value *name = (made)

static struct keyring one, two;
static struct error error;

static void set_up(void)
{
	ck_assert_int_ge(sodium_init(), 0);
	keyring_wipe(&one);
	keyring_wipe(&two);
	keyring_add_derived(&one, span_of("one"));
	keyring_add_random(&two);
}

static struct value_header header_of(enum data_type type)
{
	return (struct value_header){ .id = 5,
				      .type = (uint8_t)type,
				      .attributes = ATTRIBUTE_SECURE };
}

static struct value *seal_text(const struct keyring *keyring, const char *text)
{
	return secret_seal(keyring, header_of(TYPE_STRING), span_of(text));
}

static bool opens(const struct keyring *keyring, const struct value *sealed)
{
	VALUE(opened, secret_open(keyring, sealed, &error));

	ck_assert(opened || error.status == STATUS_SEALED);
	return opened != NULL;
}

/* Files hold these bytes, so they must never change. */
START_TEST(seals_in_format_one)
{
	CLEANUP(buffer_deinit) struct buffer hex = { 0 };
	VALUE(sealed, seal_text(&one, "hunter2"));

	text_append_hex(&hex, value_data(sealed));
	ck_assert_str_eq(buffer_string(&hex),
			 "6d62536c011afe83b90b9d98b1b4b20fa3645d76894d9c88c63e6b544c1e2ba7"
			 "7ebb3941d12b193b391837c8145b71ae21177c5b7681af286fad5445a3aa6403"
			 "cd95ed42f1a49b43964e14148cbf0a461f6c0ead61ba2b1b6c24e49b44");
	ck_assert(secret_text_is_sealed(buffer_span(&hex)) && !secret_is_from_windows(sealed));
}

static const struct {
	enum data_type type;
	bool sound;
	struct span data;
} samples[] = {
	{ TYPE_STRING, true, { "", 0 } },	  { TYPE_DWORD, true, { "\1\2\3\4", 4 } },
	{ TYPE_BINARY, true, { "\0\x80\0", 3 } }, { TYPE_MULTISZ, true, { "a\0b", 4 } },
	{ TYPE_DWORD, false, { "\1", 1 } },	  { TYPE_STRING, false, { "\xff", 1 } },
	{ TYPE_MULTISZ, false, { "a", 1 } },	  { TYPE_MULTISZ, false, { "a\0", 3 } },
};

START_TEST(opens_to_sound_data_alone)
{
	VALUE(plain, value_new(header_of(samples[_i].type), samples[_i].data));
	VALUE(sealed, secret_seal(&one, value_header(plain), value_data(plain)));
	VALUE(opened, secret_open(&one, sealed, &error));

	ck_assert(value_equal(opened, samples[_i].sound ? plain : NULL));
}

START_TEST(hides_length_and_needs_the_key)
{
	VALUE(empty, seal_text(&one, ""));
	VALUE(longer, seal_text(&one, "a pass phrase of a good few words, as people choose them"));

	ck_assert_uint_eq(empty->size, longer->size);
	ck_assert(!opens(&two, longer));
	keyring_add_derived(&two, span_of("one"));
	ck_assert(opens(&two, longer));
}

START_TEST(notices_every_change)
{
	VALUE(sealed, seal_text(&one, "hunter2"));

	for (size_t i = 0; i < sealed->size; i++) {
		VALUE(cut, value_new(value_header(sealed), (struct span){ sealed->data, i }));

		ck_assert(!opens(&one, cut));
		sealed->data[i] ^= 1;
		ck_assert(!opens(&one, sealed));
		sealed->data[i] ^= 1;
	}
	ck_assert(opens(&one, sealed));
	sealed->type = TYPE_BINARY;
	ck_assert(!opens(&one, sealed));
}

START_TEST(knows_what_windows_sealed)
{
	VALUE(value, value_new((struct value_header){ .form = FORM_SEALED }, span_of("IcDb..")));

	ck_assert(secret_text_is_sealed(span_of("49634462aB00")));
	ck_assert(!secret_text_is_sealed(span_of("49634462 no")));
	ck_assert(!secret_text_is_sealed(span_of("cafe0000")) &&
		  !secret_text_is_sealed(span_of("")));
	ck_assert(secret_is_from_windows(value) && !opens(&one, value));
	ck_assert_mentions(error.text, "Windows");
}

START_TEST(password_stands_in_for_the_key)
{
	CLEANUP(buffer_deinit) struct buffer lock = { 0 };

	ck_assert(!password_lock(span_of(""), &one, &lock, &error));
	ck_assert(password_lock(span_of("sesame"), &one, &lock, &error));

	VALUE(sealed, seal_text(&one, "hunter2"));

	ck_assert(password_unlock(span_of("sesame"), buffer_span(&lock), &two, &error));
	ck_assert(opens(&two, sealed));
	ck_assert(!password_unlock(span_of("Sesame"), buffer_span(&lock), &two, &error));
	ck_assert_int_eq(error.status, STATUS_WRONG_PASSWORD);
	ck_assert(!opens(&two, sealed));
}

/* The version, the passes and the memory. */
static const char *const bad_locks[] = {
	"020000000100000008", "010000000000000008", "010000000b00000008",
	"010000000100000007", "010000000100040001", "01",
};

START_TEST(bounds_what_a_file_asks_for)
{
	CLEANUP(buffer_deinit) struct buffer lock = { 0 };

	buffer_printf(&lock, "%s%096d", bad_locks[_i], 0);
	ck_assert(!password_unlock(span_of("sesame"), buffer_span(&lock), &two, &error));
	ck_assert_int_eq(error.status, STATUS_INVALID_DATA);
}

START_TEST(reseals_what_it_can_open)
{
	CLEANUP(key_release) struct key *root = key_new(span_of(""));
	CLEANUP(keyring_wipe) struct keyring lost = { 0 };

	keyring_add_random(&lost);

	VALUE(before, seal_text(&one, "hunter2"));
	VALUE(after, seal_text(&two, "hunter2"));
	VALUE(foreign, seal_text(&lost, "hunter2"));

	key_set(tree_make(&root, "/a/b"), before);
	key_set(tree_make(&root, "/c"), foreign);

	CLEANUP(key_release) struct key *resealed = secrets_reseal(root, &one, &two);

	ck_assert(value_equal(key_property(tree_find(resealed, "/a/b"), 5), after));
	ck_assert(value_equal(key_property(tree_find(root, "/a/b"), 5), before));
	ck_assert_ptr_eq(tree_find(resealed, "/c"), tree_find(root, "/c"));
}

START_TEST(a_new_key_changes_files_and_not_memory)
{
	VALUE(before, seal_text(&one, "hunter2"));

	keyring_add(&one, two.working);

	VALUE(after, seal_text(&one, "hunter2"));
	VALUE(stored, secret_for_file(&one, before));
	VALUE(read, secret_from_file(&one, stored));

	ck_assert(value_equal(after, before) && value_equal(read, before));
	ck_assert(opens(&two, stored) && !opens(&two, before));
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("secret");
	TCase *tests = tcase_create("secret");

	tcase_add_checked_fixture(tests, set_up, NULL);
	tcase_add_test(tests, seals_in_format_one);
	tcase_add_loop_test(tests, opens_to_sound_data_alone, 0, COUNT_OF(samples));
	tcase_add_test(tests, hides_length_and_needs_the_key);
	tcase_add_test(tests, notices_every_change);
	tcase_add_test(tests, knows_what_windows_sealed);
	tcase_add_test(tests, password_stands_in_for_the_key);
	tcase_add_loop_test(tests, bounds_what_a_file_asks_for, 0, COUNT_OF(bad_locks));
	tcase_add_test(tests, reseals_what_it_can_open);
	tcase_add_test(tests, a_new_key_changes_files_and_not_memory);
	suite_add_tcase(suite, tests);
	return suite;
}
