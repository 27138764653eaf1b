/* Power cuts, kills and failing calls, at every operation of a rekey or a change of credential. */
#include "daemon/store/key_file.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/rig.h"

#include <errno.h>

#define FIRST SIM_FOLDER "/first"
#define SECOND SIM_FOLDER "/second"

static const struct scenario {
	const char *name;
	struct key_credentials before, after;
	bool rekeys, has_set_aside;
} scenarios[] = {
	{ .name = "a rekey", .rekeys = true },
	{ "a rekey with a credential", { FIRST, NULL }, { FIRST, NULL }, .rekeys = true },
	{ "the move to a credential", .after = { FIRST, NULL } },
	{ "the same with a key set aside", .after = { FIRST, NULL }, .has_set_aside = true },
	{ "a change of credential", { FIRST, NULL }, { SECOND, FIRST }, .rekeys = false },
	{ "the same and a rekey", { FIRST, NULL }, { SECOND, FIRST }, .rekeys = true },
};

struct trial {
	struct rig rig;
	const struct scenario *scenario;
	unsigned operation, failing;
	unsigned char first_key[SECRET_KEY_BYTES], rekeyed[SECRET_KEY_BYTES];
	bool has_rekeyed; /* and has said so */
};

static void prepare(struct trial *trial)
{
	CLEANUP(buffer_deinit) struct buffer key = { 0 };
	struct rig *rig = &trial->rig;

	rig_init(rig);
	sim_save_by_rename(&rig->sim, FIRST, span_of("the first credential, of 32 bytes or more"));
	sim_save_by_rename(&rig->sim, SECOND,
			   span_of("another one, which is just as long as that"));
	rig->credentials = trial->scenario->before;
	rig_run(rig, "ijowsw");
	memcpy(trial->first_key, rig->store.keyring.working, SECRET_KEY_BYTES);
	rig_run(rig, "k");
	if (trial->scenario->has_set_aside) {
		struct span bytes = sim_content(&rig->sim, SIM_FOLDER "/state/key");

		buffer_append(&key, bytes.data, bytes.size);
		sim_save_by_rename(&rig->sim, SIM_FOLDER "/state/key-1.damaged", buffer_span(&key));
	}
	rig->credentials = trial->scenario->after;
}

/* The steps of commands/files/rekey.c. */
static void rekey(struct trial *trial)
{
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_REKEY, &(struct author){ 0 }, NULL);
	struct rig *rig = &trial->rig;

	transaction->number = rig->now.number + 1;
	if (!rig->running || !key_file_add_key(&rig->store, &rig->error) ||
	    rig->store.status.unjournaled ||
	    !journal_append(&rig->journal, &transaction, 1, rig->now.number, &rig->limits,
			    &rig->error))
		return;
	snapshot_apply(&rig->now, transaction);
	rig->promised.number = rig->now.number;
	memcpy(trial->rekeyed, keyring_newest(&rig->store.keyring), SECRET_KEY_BYTES);
	trial->has_rekeyed = true;
}

static void run(struct trial *trial, int (*intercept)(void *, bool))
{
	trial->rig.sim.intercept = intercept;
	trial->rig.sim.context = trial;
	rig_run(&trial->rig, "o");
	if (trial->scenario->rekeys)
		rekey(trial);
	rig_run(&trial->rig, "wsw");
	trial->rig.sim.intercept = NULL;
}

static bool folder_holds(const struct sim *sim, const unsigned char *key)
{
	size_t index = 0;

	for (const char *path; (path = sim_next_path(sim, SIM_FOLDER "/", &index));) {
		struct span bytes = sim_content(sim, path);

		if (bytes.data && memmem(bytes.data, bytes.size, key, SECRET_KEY_BYTES))
			return true;
	}
	return false;
}

static void expect_keys(struct rig *rig, const struct trial *trial)
{
	const struct keyring *keyring = &rig->store.keyring;
	const struct value *secret = key_property(tree_find(rig->now.tree, "/LM/a"), ID_SECRET);
	CLEANUP(value_release)
	struct value *expected = secret_seal(keyring, value_header(secret), span_of("secret"));
	CLEANUP(value_release)
	struct value *share_key = secret_open(keyring, rig->now.shares->items[0]->key, &rig->error);

	rig_expect(rig, value_equal(secret, expected), "the working key seals the secret");
	rig_expect(rig, share_key, "the share's key opens");
	rig_expect(rig, keyring_has(keyring, trial->first_key), "earlier versions open");
	rig_expect(rig,
		   !trial->has_rekeyed ||
			   memcmp(keyring_newest(keyring), trial->rekeyed, SECRET_KEY_BYTES) == 0,
		   "the new key seals");
	for (size_t i = 0; rig->credentials.current && i < keyring_count(keyring); i++)
		rig_expect(rig, !folder_holds(&rig->sim, keyring->list->keys[i]),
			   "the folder has no key in clear");
}

/* Once a start is through, the previous credential is no longer needed. */
static void crash(struct trial *trial, bool power, unsigned seed)
{
	CLEANUP(rig_deinit) struct rig after;

	rig_copy(&after, &trial->rig);
	if (power)
		sim_cut_power(&after.sim, seed);
	for (int life = 0; life < 2 && rig_check(&after); life++) {
		expect_keys(&after, trial);
		rig_run(&after, "k");
		sim_cut_power(&after.sim, 0);
		after.credentials.previous = NULL;
	}
	ck_assert_msg(!*after.broken, "%s (%s at %u, seed %u, failure at %u): not so: %s",
		      trial->scenario->name, power ? "power cut" : "kill", trial->operation, seed,
		      trial->failing, after.broken);
}

static int crash_here(void *context, bool writes)
{
	struct trial *trial = context;

	if (writes) {
		trial->operation++;
		crash(trial, true, 0);
		crash(trial, true, trial->operation * 7919);
		crash(trial, false, 0);
	}
	return 0;
}

START_TEST(a_crash_at_any_point_loses_no_key)
{
	struct trial trial = { .scenario = &scenarios[_i] };

	prepare(&trial);
	run(&trial, crash_here);
	crash_here(&trial, true);
	ck_assert(trial.has_rekeyed == trial.scenario->rekeys);
	ck_assert_uint_gt(keyring_count(&trial.rig.store.keyring), 1);
	rig_deinit(&trial.rig);
}

static int fail_here(void *context, bool writes)
{
	struct trial *trial = context;

	return writes && ++trial->operation == trial->failing ? EIO : 0;
}

START_TEST(a_failure_at_any_point_loses_no_key)
{
	for (unsigned failing = 1, operations = 20; failing <= operations; failing++) {
		struct trial trial = { .scenario = &scenarios[_i], .failing = failing };

		prepare(&trial);
		trial.rig.promised.disk_failed = true;
		run(&trial, fail_here);
		if (trial.operation > operations)
			operations = trial.operation;
		crash(&trial, true, 0);
		crash(&trial, false, 0);
		rig_deinit(&trial.rig);
	}
}

Suite *test_suite(void)
{
	Suite *suite = suite_create("power loss: keys");
	TCase *tests = tcase_create("keys");

	tcase_set_timeout(tests, 120);
	tcase_add_loop_test(tests, a_crash_at_any_point_loses_no_key, 0, COUNT_OF(scenarios));
	tcase_add_loop_test(tests, a_failure_at_any_point_loses_no_key, 0, COUNT_OF(scenarios));
	suite_add_tcase(suite, tests);
	return suite;
}
