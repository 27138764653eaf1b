/* What the store keeps and for how long, and what it makes of a damaged journal. */
#include "daemon/store/journal/framing.h"
#include "daemon/store/journal/journal.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/rig.h"

#define BASES SIM_FOLDER "/" BASES_FOLDER "/"

static const uint64_t hour = UINT64_C(3600) * 1000000;
static struct rig rig;

static void set_up(void)
{
	rig_init(&rig);
}

static void tear_down(void)
{
	rig_deinit(&rig);
}

static void save_after(uint64_t hours)
{
	rig.sim.clock += hours * hour;
	rig_run(&rig, "ws");
}

START_TEST(overwritten_edits_are_spared_for_30_days)
{
	rig_run(&rig, "o");
	for (int i = 0; i < 12; i++)
		rig_run(&rig, "bs");
	save_after(30 * 24 - 1);
	ck_assert_uint_eq(rig_count_files(&rig, RIG_ERROR_FILES), 12);
	save_after(2);
	ck_assert_uint_eq(rig_count_files(&rig, RIG_ERROR_FILES), 10);
	ck_assert_ptr_null(sim_content(&rig.sim, RIG_ERROR_FILES "0000000002.xml").data);
}
END_TEST

START_TEST(a_base_is_kept_for_a_day_after_it_is_replaced)
{
	rig_run(&rig, "o");
	save_after(100);
	save_after(23);
	ck_assert_uint_eq(rig_count_files(&rig, BASES), 3);
	save_after(2);
	ck_assert_uint_eq(rig_count_files(&rig, BASES), 3);
	save_after(25);
	ck_assert_uint_eq(rig_count_files(&rig, BASES), 2);
}
END_TEST

START_TEST(earlier_bases_keep_to_their_size_limit)
{
	rig_run(&rig, "ows");
	rig.store.limits.base_bytes = sim_content(&rig.sim, RIG_METABASE).size * 5 / 2;
	rig_run(&rig, "wswswsws");
	ck_assert_uint_eq(rig_count_files(&rig, BASES), 1 + 2);
}
END_TEST

START_TEST(a_schema_conflict_keeps_memory_and_an_error_file)
{
	rig_run(&rig, "o");
	rig_define(&rig, "Contested", 60000);
	rig_define_by_hand(&rig, "Contested", 60001);
	rig_define_by_hand(&rig, "Agreed", 60002);
	rig_run(&rig, "r");
	ck_assert_int_eq(rig.store.status.edit.result, EDIT_PARTIAL);
	rig_run(&rig, "xo");
	ck_assert_uint_eq(schema_property_called(rig.now.schema, span_of("Contested"))->id, 60000);
	ck_assert_ptr_nonnull(schema_property(rig.now.schema, 60002));
	ck_assert_uint_eq(rig_count_files(&rig, RIG_ERROR_FILES), 1);
}
END_TEST

START_TEST(a_schema_save_cut_short_is_no_edit)
{
	CLEANUP(buffer_deinit) struct buffer copy = { 0 };
	struct span before;

	rig_run(&rig, "od");
	before = sim_content(&rig.sim, RIG_SCHEMA);
	buffer_append(&copy, before.data, before.size);

	struct known_content known = rig.store.status.files.schema;

	/* Puts state/ back to how it is just after the swap. */
	rig_run(&rig, "s");
	rig.store.status.files.schema.prepared_hash = rig.store.status.files.schema.hash;
	rig.store.status.files.schema.hash = known.hash;
	sim_save_by_rename(&rig.sim, SIM_FOLDER "/state/" SCHEMA_NAME, buffer_span(&copy));
	schema_unref(rig.now.schema);
	rig.now.schema = schema_new();
	rig_run(&rig, "r");
	ck_assert_ptr_null(schema_property_called(rig.now.schema, span_of("Defined1")));
	ck_assert_int_eq(rig.store.status.edit.result, EDIT_NONE);
}
END_TEST

/* Makes three writes, and flips a bit in the frame of one. */
static void damage_write(int which)
{
	uint64_t starts[3];

	rig.limits = default_limits;
	rig_run(&rig, "o");
	for (int i = 0; i < 3; i++) {
		starts[i] = i ? rig.journal.end : SEGMENT_HEADER_BYTES;
		rig_run(&rig, "w");
	}

	struct filename name = segment_name(&rig.store.folder, rig.journal.first);

	((char *)sim_content(&rig.sim, name.text).data)[starts[which] + 100] ^= 1;
	rig_run(&rig, "ko");
	ck_assert(rig.running);
}

START_TEST(a_torn_tail_is_dropped)
{
	damage_write(2);
	rig.promised = (struct promises){ .written = 2, .in_doubt = 2, .attempts = 3 };
	ck_assert_msg(rig_check(&rig), "%s", rig.broken);
	rig_run(&rig, "wk");
	ck_assert_msg(rig_check(&rig), "%s", rig.broken);
	ck_assert_uint_eq(rig.promised.written, 4);
}
END_TEST

START_TEST(damage_before_the_tail_is_reported_and_kept)
{
	damage_write(_i);
	ck_assert(rig.store.status.files.damage_found);
	ck_assert_uint_gt(rig.now.number, rig.promised.number);
	ck_assert_ptr_nonnull(
		sim_content(&rig.sim, SIM_FOLDER "/state/journal-00000000000000000002.damaged")
			.data);
	ck_assert_uint_eq(value_dword(key_property(tree_find(rig.now.tree, "/LM/b"), 50000)), 3);
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("store");
	TCase *tests = tcase_create("store");

	tcase_add_checked_fixture(tests, set_up, tear_down);
	tcase_add_test(tests, overwritten_edits_are_spared_for_30_days);
	tcase_add_test(tests, a_base_is_kept_for_a_day_after_it_is_replaced);
	tcase_add_test(tests, earlier_bases_keep_to_their_size_limit);
	tcase_add_test(tests, a_schema_conflict_keeps_memory_and_an_error_file);
	tcase_add_test(tests, a_schema_save_cut_short_is_no_edit);
	tcase_add_test(tests, a_torn_tail_is_dropped);
	tcase_add_loop_test(tests, damage_before_the_tail_is_reported_and_kept, 0, 2);
	suite_add_tcase(suite, tests);
	return suite;
}
