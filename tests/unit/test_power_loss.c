/* Power cuts, kills, failing calls and editors, at every operation of the store. */
#include "daemon/store/status.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/rig.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

/* Thousands of short lives: a large quarantine would spend a third of the time on page faults. */
const char *__asan_default_options(void); /* NOLINT: the sanitizer chose the name */
const char *__asan_default_options(void)  /* NOLINT */
{
	return "quarantine_size_mb=2:malloc_context_size=2";
}

/* In the letters of rig_run. Faults strike only in `steps`. */
static const struct scenario {
	const char *name, *before, *steps;
} scenarios[] = {
	{ "first start", "", "ow" },
	{ "first start on the starter", "m", "ow" },
	{ "commits, rotation and pruning", "owwwww", "wwwcww" },
	{ "chained commits", "ow", "nncn" },
	{ "save", "owsws", "wsw" },
	{ "live edit", "ow", "elvw" },
	{ "save after an edit", "owelv", "sw" },
	{ "partial edit", "ow", "plvs" },
	{ "malformed edit", "ow", "bls" },
	{ "missing file", "ow", "ms" },
	{ "schema change", "o", "dsd" },
	{ "schema edit", "od", "hrds" },
	{ "a scope that changes, in both files", "uows", "wsw" },
	{ "both files edited beside a scope", "uowswk", "eho" },
	{ "a share's position", "jo", "wncwsxow" },
	{ "drafts that come and go with writes", "iow", "ncwsxow" },
	{ "a trial that is confirmed", "o", "TsK+xo" },
	{ "a trial that runs out during a stop", "oTsk+e", "osx" },
	{ "a trial, and a clock that is set back", "oTcx-", "ow" },
	{ "an edit that is split at a share", "jows", "elvw" },
	{ "an edit of a share while stopped", "jowx", "eow" },
	{ "stop and start", "ow", "xow" },
	{ "offline edit", "owx", "eovw" },
	{ "offline edit with a bad value", "owx", "povw" },
	{ "both files edited while stopped", "uowx", "eho" },
	{ "a rollback by a start", "owx", "fows" },
	{ "edit after a crash", "owk", "ehovw" },
	{ "a guard comes, and is forgotten", "o", "qwy" },
	{ "an edit that waits for a guard", "oqwxe", "owsqlv" },
	{ "both files wait through a stop", "oqxehox", "oql" },
	{ "undo and redo", "oels1l", "2lw" },
	{ "attention", "obl", "sxo" },
	{ "adoption", "oel", "aw" },
	{ "a start on a copy", "owx", "tow" },
	{ "state/ replaced under the daemon", "ow", "tlw" },
	{ "saves without a checkpoint", "ogs", "wswx" },
	{ "an edit kept as a difference", "ogs", "elw" },
	{ "a new model, and the old one pruned", "ogsz", "gs" },
};

struct trial {
	struct rig rig;
	const struct scenario *scenario;
	unsigned operation, target, seed, more_seeds;
	int failure;
	bool persistent, nested;
	struct buffer edit;
	int edited_file;
};

static unsigned seed_count(void)
{
	const char *text = getenv("POWER_LOSS_SEEDS");

	return text ? (unsigned)strtoul(text, NULL, 10) : 1;
}

static void trial_deinit(struct trial *trial)
{
	rig_deinit(&trial->rig);
	buffer_deinit(&trial->edit);
}

static void prepare(struct trial *trial)
{
	rig_init(&trial->rig);
	rig_run(&trial->rig, trial->scenario->before);
}

static void run(struct trial *trial, int (*intercept)(void *, bool), const char *steps)
{
	trial->rig.sim.intercept = intercept;
	trial->rig.sim.context = trial;
	rig_run(&trial->rig, steps);
	trial->rig.sim.intercept = NULL;
}

static void assert_promises_kept(const struct trial *trial)
{
	if (*trial->rig.broken)
		ck_abort_msg("%s, target %u, errno %d%s: not so: %s", trial->scenario->name,
			     trial->target, trial->failure, trial->persistent ? " for good" : "",
			     trial->rig.broken);
}

static int crash_here(void *context, bool writes);

/* Recovers a copy of the folder, and then sees that what is written next survives too. */
static void crash(struct trial *trial, bool power, unsigned seed, bool crash_recovery)
{
	CLEANUP(trial_deinit) struct trial after = { .nested = true, .seed = seed };

	rig_copy(&after.rig, &trial->rig);
	if (power)
		sim_cut_power(&after.rig.sim, seed);
	run(&after, crash_recovery ? crash_here : NULL, "o");
	if (rig_check(&after.rig) && !trial->nested) {
		rig_run(&after.rig, seed % 2 ? "vwk" : "k");
		sim_cut_power(&after.rig.sim, seed / 2 % 2 * seed);
		rig_check(&after.rig);
	}
	rig_expect(&trial->rig, !*after.rig.broken, "(%s at %u, seed %u) %s",
		   power ? "power cut" : "kill", trial->operation, seed, after.rig.broken);
}

/* A read changes nothing, so a crash before one is a crash before the next write. */
static int crash_here(void *context, bool writes)
{
	struct trial *trial = context;

	if (!writes || *trial->rig.broken)
		return 0;
	trial->operation++;
	if (trial->nested) {
		crash(trial, true, trial->seed + trial->operation, false);
		return 0;
	}
	crash(trial, true, 0, false);
	for (unsigned i = 0; i < seed_count() + trial->more_seeds; i++) {
		unsigned seed = trial->operation * 7919 + i;

		crash(trial, true, seed, seed % 16 == 0);
		crash(trial, false, seed, seed % 16 == 8);
	}
	return 0;
}

static void assert_all_works(struct trial *trial)
{
	struct rig *rig = &trial->rig;

	rig_run(rig, "o");
	rig_run(rig, rig->store.guards ? "qrlws" : "rlws");
	if (rig_check(rig)) {
		rig_expect(rig, rig->promised.written == rig->promised.attempts, "writes work");
		rig_expect(rig,
			   !metabase_is_pending(&rig->store.status, &rig->now) &&
				   !schema_is_pending(&rig->store.status, &rig->now),
			   "saves work: %s", rig->error.text);
		crash(trial, true, 0, false);
	}
	assert_promises_kept(trial);
}

START_TEST(without_faults)
{
	CLEANUP(trial_deinit) struct trial trial = { .scenario = &scenarios[_i] };

	prepare(&trial);
	rig_run(&trial.rig, trial.scenario->steps);
	rig_check(&trial.rig);
	ck_assert_str_eq(trial.rig.store.status.write_error.text, "");
	assert_all_works(&trial);
}
END_TEST

START_TEST(crash_at_every_operation)
{
	CLEANUP(trial_deinit) struct trial trial = { .scenario = &scenarios[_i] };

	prepare(&trial);
	run(&trial, crash_here, trial.scenario->steps);
	crash_here(&trial, true);
	assert_promises_kept(&trial);
	ck_assert_uint_gt(trial.operation, 5);
}
END_TEST

static int fail_here(void *context, bool writes)
{
	struct trial *trial = context;

	if (!writes && trial->failure == ENOSPC)
		return 0;
	trial->operation++;
	if (trial->persistent ? trial->operation >= trial->target
			      : trial->operation == trial->target)
		return trial->failure;
	return 0;
}

/* False once the target lies past the last operation. */
static bool fail_at(struct trial plan)
{
	CLEANUP(trial_deinit) struct trial trial = plan;

	trial.nested = true;
	prepare(&trial);
	trial.rig.promised.disk_failed = true;
	run(&trial, fail_here, trial.scenario->steps);
	crash(&trial, true, trial.target % 2 * trial.target, false);
	assert_all_works(&trial);
	return trial.operation >= trial.target;
}

START_TEST(failure_at_every_operation)
{
	struct trial plan = { .scenario = &scenarios[_i / 4],
			      .failure = _i & 1 ? EIO : ENOSPC,
			      .persistent = _i & 2,
			      .target = 1 };
	/* A quick run samples the two rarer kinds: ENOSPC that passes, and EIO that stays. */
	bool sampled = seed_count() == 1 && plan.persistent == (plan.failure == EIO);

	while (fail_at(plan))
		plan.target += sampled ? 7 : 1;
	ck_assert_uint_gt(plan.target, 5);
}
END_TEST

static void finish_edit(struct trial *trial)
{
	if (trial->edited_file >= 0)
		sim_finish_save_in_place(&trial->rig.sim, trial->edited_file,
					 buffer_span(&trial->edit));
	else
		sim_save_by_rename(&trial->rig.sim, RIG_METABASE, buffer_span(&trial->edit));
	trial->rig.promised.edit_count++;
}

/* `seed` is how many operations a save in place takes, or 0 for a save by rename. */
static int edit_here(void *context, bool writes)
{
	struct trial *trial = context;

	if (++trial->operation == trial->target && trial->seed)
		trial->edited_file = sim_begin_save_in_place(&trial->rig.sim, RIG_METABASE);
	if (trial->operation == trial->target + trial->seed)
		finish_edit(trial);
	if (writes && trial->operation >= trial->target + trial->seed &&
	    (trial->operation < trial->target + 40 || seed_count() > 1))
		crash(trial, true, trial->operation % 2 * trial->operation, false);
	return 0;
}

static bool edit_at(struct trial plan, struct trial *outcome)
{
	*outcome = plan;
	outcome->nested = true;
	outcome->edited_file = -1;
	prepare(outcome);
	rig_type_edit(&outcome->rig, "", &outcome->edit);
	run(outcome, edit_here, outcome->scenario->steps);
	if (outcome->operation < plan.target + plan.seed && outcome->edited_file >= 0)
		finish_edit(outcome);
	crash(outcome, true, 0, false);
	return outcome->operation >= plan.target;
}

static const struct scenario race = { "an editor meets a save", "ow", "s" };

START_TEST(edit_at_every_operation_of_a_save)
{
	static const unsigned durations[] = { 0, 1, 7, 1000 };
	struct trial plan = { .scenario = &race, .seed = durations[_i] };

	for (bool more = true; more;) {
		CLEANUP(trial_deinit) struct trial trial;

		plan.target++;
		more = edit_at(plan, &trial);
		assert_all_works(&trial);
	}
	ck_assert_uint_gt(plan.target, 50);
}
END_TEST

/* Syncs whose loss alone breaks no promise that is checked here, and why they are made. */
static const struct {
	const char *site, *reason;
} spare_syncs[] = {
	{ "folder after making state", "the next folder's sync covers it, but only by luck" },
	{ "folder after making state/bases", "a base must be durable before a file that needs it" },
	{ "folder after naming state/MBSchema.xml",
	  "the file state that counts on it must come second" },
	{ "folder after naming MetaBase.bak", "a blocked save says that it has left this file" },
	{ "folder after naming MBSchema.bak", "the same" },
	{ "fsync of MetaBase.bak",
	  "it carries the mode and owner, which the simulation never loses" },
	{ "fsync of MBSchema.bak", "the same" },
	{ "folder after swapping MetaBase.xml",
	  "a swap made in steps must precede the old file's end" },
	{ "folder after swapping MBSchema.xml", "the same" },
	{ "folder after making MetaBack", "backups, which are not simulated, need their folder" },
	{ "folder after naming state/key", "a first checkpoint may hold secrets from the file" },
	{ "folder after naming MetaBase.xml", "a save that has succeeded must leave a file" },
	{ "folder after naming History/MetaBaseError.xml",
	  "with history off, no other sync of History/ precedes the edit's replacement" },
	{ "folder after making state/spared", "without its marker, an edit is pruned early" },
	{ "folder after naming state/spared/", "the same" },
	{ "data of state/stamp", "without its stamp, a start only skips change numbers" },
	{ "folder after naming state/stamp", "the same" },
	{ "folder after removing state/stamp", "a start tidies up, here after the test's removal" },
	{ "data of state/bases/MBSchema.xml", "without it, a stale buffer's removals are ignored" },
	{ "folder after naming state/bases/MBSchema.xml", "the same" },
	{ "data of state/spared/", "the marker is empty, but its time counts" },
};

static bool is_spare(const char *site)
{
	for (size_t i = 0; i < COUNT_OF(spare_syncs); i++)
		if (strcmp(site, spare_syncs[i].site) == 0)
			return true;
	return false;
}

/* The harshest cut alone, which is quick and exposes most sites. */
static int lose_all_here(void *context, bool writes)
{
	struct trial *trial = context;

	if (writes && !*trial->rig.broken)
		crash(trial, true, 0, false);
	return 0;
}

static bool loses_without(const char *site, const struct scenario *scenario, bool quick)
{
	CLEANUP(trial_deinit) struct trial trial = { .scenario = scenario, .nested = quick };
	int (*intercept)(void *, bool) = quick ? lose_all_here : crash_here;

	/* Some losses need one name to survive the cut and another not, which takes a few tries. */
	trial.more_seeds = 5;
	rig_init(&trial.rig);
	trial.rig.sim.dropped_site = site;
	rig_run(&trial.rig, scenario->before);
	run(&trial, intercept, scenario->steps);
	intercept(&trial, true);
	return *trial.rig.broken;
}

static void find_sites(const struct scenario *scenario, struct sync_sites *sites)
{
	CLEANUP(trial_deinit) struct trial trial = { .scenario = scenario };

	prepare(&trial);
	trial.rig.sim.sites = sites;
	rig_run(&trial.rig, scenario->steps);
}

static bool is_needed(const char *site, bool quick)
{
	for (size_t i = 0; i < COUNT_OF(scenarios); i++) {
		struct sync_sites reached = { 0 };

		find_sites(&scenarios[i], &reached);
		for (size_t j = 0; j < reached.count; j++)
			if (strcmp(reached.names[j], site) == 0 &&
			    loses_without(site, &scenarios[i], quick))
				return true;
	}
	return false;
}

START_TEST(each_dropped_sync_is_noticed)
{
	CLEANUP(buffer_deinit) struct buffer unnoticed = { 0 };
	struct sync_sites sites = { 0 };

	for (size_t i = 0; i < COUNT_OF(scenarios); i++)
		find_sites(&scenarios[i], &sites);
	ck_assert_uint_gt(sites.count, COUNT_OF(spare_syncs) + 10);
	ck_assert_uint_lt(sites.count, SIM_MOST_SITES);
	for (size_t i = 0; i < sites.count; i++)
		if (!is_spare(sites.names[i]) && !is_needed(sites.names[i], true) &&
		    !is_needed(sites.names[i], false))
			buffer_printf(&unnoticed, "%s; ", sites.names[i]);
	ck_assert_msg(unnoticed.size == 0, "nothing is lost without: %s",
		      buffer_string(&unnoticed));
}
END_TEST

static void add(Suite *suite, const char *name, const TTest *test, size_t count)
{
	TCase *tests = tcase_create(name);

	tcase_set_timeout(tests, 120.0 * seed_count());
	tcase_add_loop_test(tests, test, 0, (int)count);
	suite_add_tcase(suite, tests);
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("power loss");

	add(suite, "plain", without_faults, COUNT_OF(scenarios));
	add(suite, "crashes", crash_at_every_operation, COUNT_OF(scenarios));
	add(suite, "failures", failure_at_every_operation, 4 * COUNT_OF(scenarios));
	add(suite, "editors", edit_at_every_operation_of_a_save, 4);
	add(suite, "syncs", each_dropped_sync_is_noticed, 1);
	return suite;
}
