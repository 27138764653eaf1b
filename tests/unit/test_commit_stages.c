/*
 * The real stages of a commit, with the test in the parts of the loop, the clock, the workers, the
 * guards' clients and the agent. So each order of events is chosen, and none is waited for.
 */
#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/server/commit/cache_counters.h"
#include "daemon/server/commit/committer.h"
#include "daemon/server/commit/feed.h"
#include "daemon/server/commit/guard_roster.h"
#include "daemon/server/handle.h"
#include "daemon/server/share/sharing.h"
#include "daemon/server/state.h"
#include "tests/unit/suite.h"
#include "tests/unit/support/rig.h"

#include "daemon/model/schema/scope.h"
#include "daemon/server/commit/result_stage.h"
#include <errno.h>

#define LOCAL "/LM/local"
#define SHARED "/LM/shared"

enum {
	GUARD_TIMEOUT_MS = 5000,
	MOST_WRITERS = 4,
};

struct writer {
	struct commit commit;
	struct handle *handle;
	unsigned answers, plans;
	struct error error;
};

static struct rig rig;
static struct state state;
static struct commit_path path;
static struct committer committer;
static struct guards guards;
static struct result_stage results;
static struct sharing sharing;
static struct feed feed;
static struct cache_counters counters;
static struct session guard_session, agent_session, job_session;

static struct link jobs;
static uint64_t now_ms;
static struct writer writers[MOST_WRITERS];
static size_t writer_count;

static uint64_t clock_ns(void)
{
	return now_ms * 1000000;
}

static void submit_job(struct state *owner, enum worker_role role, struct job *job)
{
	(void)owner, (void)role;
	list_append(&jobs, &job->link);
}

static void ignore_commit(struct commit_observer *observer, const struct transaction *transaction)
{
	(void)observer, (void)transaction;
}

static void ignore_stall(struct commit_observer *observer)
{
	(void)observer;
}

/* The agent's connection waits for a job until it is given one. */
static void end_wait(void *waiter)
{
	(void)waiter;
	job_session.wake = NULL;
}

/* A turn of the loop, which may hand a batch to the journal. */
static void turn(void)
{
	now_ms++;
	state.wake_ns = 0;
	guards_end_overdue_waits(&guards);
	while (guards_turn(&guards) || result_stage_turn(&results) || sharing_turn(&sharing))
		;
	committer_turn(&committer, false);
}

/* Turns until only a guard or the agent could move anything on. */
static void settle(void)
{
	turn();
	for (struct link *link; (link = list_take(&jobs)); turn()) {
		struct job *job = CONTAINER_OF(link, struct job, link);

		job->run(job);
		job->done(job);
	}
}

static void set_up(void)
{
	static struct commit_observer observer = { ignore_commit, ignore_stall };
	struct error error;

	rig_init(&rig);
	rig_run(&rig, "o");
	state = (struct state){ .clock_ns = clock_ns,
				.submit = submit_job,
				.config.limits = default_limits,
				.keyring = &rig.store.keyring,
				.now = snapshot_copy(&rig.now) };
	now_ms = 1000;
	writer_count = 0;
	list_init(&jobs);
	tree_make(&state.now.tree, LOCAL);
	tree_make(&state.now.tree, SHARED);

	CLEANUP(value_release) struct value *key = share_key_seal(state.keyring, span_of("key"));
	CLEANUP(share_release)
	struct share *share = share_new(&(struct share){ .name = "shop", .key = key }, SHARED);

	shares_update(&state.now.shares, share);
	path = (struct commit_path){ .state = &state };
	committer = (struct committer){ &state,	   &feed,   &counters,
					&observer, &guards, .journal = &rig.journal };
	sharing = (struct sharing){ 0 };
	guard_session = agent_session = job_session = (struct session){ 0 };
	feed_init(&feed, state.now.number);
	cache_counters_init(&counters);
	guards_init(&guards, &state, &path);
	result_stage_init(&results, &state, &guards, &path);
	sharing_init(&sharing, &state, &path);
	committer_init(&committer, &path);
	agent_enlist(&sharing.agent, &agent_session, span_of("a"), span_of(""), &error);
	agent_enlist(&sharing.agent, &job_session, span_of("a"), span_of("shop"), &error);
	job_session.wake = end_wait;
}

/* Whatever a test has done, each writer has heard once, and no stage keeps anything. */
static void tear_down(void)
{
	for (struct writer *writer = writers; writer < writers + writer_count; writer++) {
		ck_assert_uint_le(writer->answers, 1);
		ck_assert_int_eq(writer->commit.stage, STAGE_PLAN);
		commit_deinit(&state, &writer->commit);
		free(writer->handle);
	}
	ck_assert(list_empty(&guards.proposals) && list_empty(&sharing.locks.queue) &&
		  list_empty(&sharing.agent.jobs) && committer_is_idle(&committer));
	ck_assert(result_stage_is_idle(&results) && list_empty(&results.passed) &&
		  !results.growing);
	guards_clear(&guards);
	committer_deinit(&committer);
	sharing_deinit(&sharing);
	guards_deinit(&guards);
	cache_counters_deinit(&counters);
	feed_deinit(&feed);
	snapshot_deinit(&state.now);
	rig_deinit(&rig);
}

static void note_answer(struct commit *commit, const struct error *error)
{
	struct writer *writer = CONTAINER_OF(commit, struct writer, commit);

	ck_assert(!commit->proposal && !commit->shared_write);
	writer->answers++;
	writer->error = error ? *error : (struct error){ STATUS_OK, "" };
}

static void note_plan(struct commit *commit)
{
	CONTAINER_OF(commit, struct writer, commit)->plans++;
}

/* Adds a key below `parent`, which is named for the writer. */
static struct writer *plan(const char *parent)
{
	CLEANUP(key_release) struct key *after = key_ref(state.now.tree);
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	struct writer *writer = &writers[writer_count++];

	*writer = (struct writer){ .handle = NEW(struct handle) };
	writer->handle->path = (char *)parent;
	writer->commit =
		(struct commit){ .transaction = transaction_new(ROUTE_API, &state.self, NULL),
				 .handle = writer->handle,
				 .done = note_answer };
	buffer_printf(&name, "%s/%zu", parent, writer_count);
	tree_make(&after, buffer_string(&name));
	diff_trees(state.now.tree, after, &writer->commit.transaction->changes);
	return writer;
}

static struct writer *submit(struct writer *writer)
{
	ck_assert_int_eq(commit_submit(&path, &writer->commit, &writer->error), STAGE_HOLDS);
	turn();
	return writer;
}

static void force(const char *parent)
{
	struct writer *writer = plan(parent);

	writer->commit.is_forced = writer->commit.is_from_share = true;
	submit(writer);
	settle();
	ck_assert_int_eq(writer->answers, 1);
}

static bool is_in_memory(const struct writer *writer)
{
	return tree_find(state.now.tree, writer->commit.transaction->changes.items[0].path);
}

static void expect(const struct writer *writer, enum status status)
{
	ck_assert_uint_eq(writer->answers, 1);
	ck_assert_msg(writer->error.status == status, "%s", writer->error.text);
	ck_assert_int_eq(is_in_memory(writer), status == STATUS_OK);
}

static struct guard_record record_of(const char *name, const char *key)
{
	return (struct guard_record){ .name = (char *)name,
				      .path = (char *)key,
				      .key = (char *)key,
				      .timeout_ms = GUARD_TIMEOUT_MS };
}

static void connect_guard(const char *name, const char *key)
{
	struct guard_record record = record_of(name, key);

	guard_connect(&guards, &guard_session, &record);
}

static void start_with_guard(const char *name, const char *key)
{
	struct guard_record record = record_of(name, key);

	guards_restore(&guards, &(struct guard_list){ .items = &record, .count = 1 });
}

static void answer_as_guard(const char *reason)
{
	ck_assert(guard_is_deciding(guard_session.guard));
	guard_answer(guard_session.guard, reason);
	turn();
}

static void answer_as_agent(enum share_verdict verdict)
{
	struct share_job *job = agent_take_job(&sharing.agent, &job_session);

	ck_assert_ptr_nonnull(job);
	share_job_finish(job, verdict, "etcd says so", NULL);
	job_session.wake = end_wait;
	sharing.changed = true;
	turn();
}

static int fail_writes(void *context, bool writes)
{
	(void)context;
	return writes ? EIO : 0;
}

START_TEST(a_commit_is_seen_only_after_its_last_stage)
{
	connect_guard(NULL, SHARED);

	struct writer *writer = submit(plan(SHARED));

	ck_assert_int_eq(writer->commit.stage, STAGE_GUARDS);
	answer_as_guard(NULL);
	ck_assert_int_eq(writer->commit.stage, STAGE_ETCD);
	answer_as_agent(VERDICT_DONE);
	ck_assert_int_eq(writer->commit.stage, STAGE_JOURNAL);
	ck_assert(!is_in_memory(writer) && writer->answers == 0);
	settle();
	expect(writer, STATUS_OK);
	ck_assert_uint_eq(state.now.shares->items[0]->position.sequence, 1);
}
END_TEST

static const struct {
	const char *objection;
	enum share_verdict verdict;
	bool disk_fails;
	enum status status;
} failures[] = {
	{ "no", VERDICT_DONE, false, STATUS_REFUSED },
	{ NULL, VERDICT_UNAVAILABLE, false, STATUS_UNAVAILABLE },
	{ NULL, VERDICT_UNKNOWN, false, STATUS_OUTCOME_UNKNOWN },
	{ NULL, VERDICT_DONE, true, STATUS_OUTCOME_UNKNOWN },
};

START_TEST(a_failure_at_any_stage_frees_the_way_for_the_next)
{
	connect_guard(NULL, SHARED);

	struct writer *first = submit(plan(SHARED)), *second = submit(plan(SHARED));

	rig.sim.intercept = failures[_i].disk_fails ? fail_writes : NULL;
	answer_as_guard(failures[_i].objection);
	if (!failures[_i].objection)
		answer_as_agent(failures[_i].verdict);
	settle();
	expect(first, failures[_i].status);

	rig.sim.intercept = NULL;
	answer_as_guard(NULL);
	answer_as_agent(VERDICT_DONE);
	settle();
	expect(second, STATUS_OK);
}
END_TEST

START_TEST(admission_is_repeated_for_what_is_under_way)
{
	struct writer *first = plan(LOCAL), *second = plan(LOCAL);

	state.config.limits.file_bytes = (uint64_t)first->commit.transaction->changes.growth;
	submit(first);
	ck_assert_int_eq(commit_submit(&path, &second->commit, &second->error), STAGE_REFUSED);
	ck_assert_int_eq(second->error.status, STATUS_LIMIT_EXCEEDED);
	settle();
	expect(first, STATUS_OK);
	ck_assert_uint_eq(second->answers, 0);
}
END_TEST

#define SOURCE LOCAL "/source"
#define DEPENDENT LOCAL "/dependent"

/* A scope with one int, which is 1 on both keys. */
static void define_count(const char *scope, const char *source, const char *dependent)
{
	struct property count = { .name = "count",
				  .syntax = SYNTAX_INT,
				  .attributes = ATTRIBUTE_INHERIT };
	struct error error;

	ck_assert(scope_define(tree_make(&state.now.tree, scope), &count, &default_limits, &error));
	scope_property_called(tree_find(state.now.tree, scope), span_of("count"), &count);

	CLEANUP(value_release) struct value *one = value_new(property_header(&count), span_of("1"));

	key_set(tree_make(&state.now.tree, source), one);
	key_set(tree_make(&state.now.tree, dependent), one);
}

/* Also sets the count to the text, or removes it for NULL. */
static struct writer *plan_count(const char *key, const char *text)
{
	struct writer *writer = plan(LOCAL);
	const struct value *old = tree_find(state.now.tree, key)->values[0];
	struct value_header header = value_header(old);

	header.is_reference = text && *text == '$';

	CLEANUP(value_release) struct value *new = text ? value_new(header, span_of(text)) : NULL;

	changes_add(&writer->commit.transaction->changes,
		    (struct change){ .path = key, .before = (struct value *)old, .after = new });
	return writer;
}

START_TEST(a_reference_and_the_removal_of_its_source_do_not_both_commit)
{
	define_count(LOCAL, SOURCE, DEPENDENT);

	struct writer *reference = plan_count(DEPENDENT, "${" SOURCE ":count}");
	struct writer *removal = plan_count(SOURCE, NULL);

	/* The removal comes before the reference, during its job, or after that. */
	if (_i == 0)
		submit(removal);
	submit(reference);
	if (_i == 2) {
		struct job *job = CONTAINER_OF(list_take(&jobs), struct job, link);

		job->run(job);
		job->done(job);
	}
	if (_i > 0)
		submit(removal);
	settle();
	expect(reference, _i == 2 ? STATUS_OK : STATUS_INVALID_DATA);
	expect(removal, _i == 2 ? STATUS_INVALID_DATA : STATUS_OK);
}
END_TEST

START_TEST(a_guard_that_only_a_result_reaches_is_asked_and_holds_up_no_other_source)
{
	define_count(LOCAL, SOURCE, DEPENDENT);
	define_count("/LM/other", "/LM/other/a", "/LM/other/b");
	submit(plan_count(DEPENDENT, "${" SOURCE ":count}"));
	settle();
	connect_guard(NULL, DEPENDENT);

	struct writer *guarded = submit(plan_count(SOURCE, "2"));

	settle();
	ck_assert_int_eq(guarded->commit.stage, STAGE_GUARDS);

	struct writer *other = submit(plan_count("/LM/other/b", "${/LM/other/a:count}"));

	settle();
	expect(other, STATUS_OK);
	answer_as_guard(NULL);
	settle();
	expect(guarded, STATUS_OK);
	ck_assert_uint_eq(guarded->commit.transaction->results.count, 1);
}
END_TEST

START_TEST(another_host_does_not_wait_and_has_its_results_found)
{
	define_count(LOCAL, SOURCE, DEPENDENT);

	struct writer *reference = submit(plan_count(DEPENDENT, "${" SOURCE ":count}"));
	struct writer *remote = plan_count(SOURCE, "2");

	remote->commit.is_forced = remote->commit.is_from_share = true;
	ck_assert_int_eq(submit(remote)->commit.stage, STAGE_JOURNAL);
	settle();
	expect(remote, STATUS_OK);
	expect(reference, STATUS_OK);
	ck_assert_str_eq(reference->commit.transaction->results.items[0].after->data, "2");
}
END_TEST

START_TEST(a_dry_run_ends_after_the_guards)
{
	struct writer *unguarded = plan(SHARED), *guarded = plan(SHARED);

	unguarded->commit.is_dry_run = guarded->commit.is_dry_run = true;
	ck_assert_int_eq(commit_submit(&path, &unguarded->commit, &unguarded->error), STAGE_PASSED);
	connect_guard(NULL, SHARED);
	submit(guarded);
	answer_as_guard(NULL);
	settle();
	ck_assert(guarded->answers == 1 && guarded->error.status == STATUS_OK);
	ck_assert(!is_in_memory(guarded) && !is_in_memory(unguarded));
}
END_TEST

START_TEST(a_silent_guard_refuses_at_its_deadline)
{
	connect_guard(NULL, LOCAL);

	struct writer *writer = submit(plan(LOCAL));
	uint64_t due_ms = state.wake_ns / 1000000;

	ck_assert_uint_gt(due_ms, now_ms + GUARD_TIMEOUT_MS);
	now_ms = due_ms - 2;
	turn();
	ck_assert_uint_eq(writer->answers, 0);
	turn();
	expect(writer, STATUS_REFUSED);
}
END_TEST

static const char *const guard_names[] = { NULL, "nginx" };

START_TEST(a_guard_that_comes_back_gets_the_open_question_and_its_whole_time)
{
	struct guard_record record = record_of(guard_names[_i], LOCAL);

	start_with_guard(record.name, LOCAL);

	struct writer *writer = submit(plan(LOCAL));

	now_ms += GUARD_TIMEOUT_MS - 10;
	turn();
	ck_assert(guards_expect(&guards, &guard_session, &record));
	connect_guard(record.name, LOCAL);
	ck_assert_uint_eq(guards.version, guards.stored_version);
	now_ms += GUARD_TIMEOUT_MS - 10;
	turn();
	ck_assert_uint_eq(writer->answers, 0);
	answer_as_guard(NULL);
	settle();
	expect(writer, STATUS_OK);
}
END_TEST

START_TEST(after_the_wait_only_a_named_guard_is_required)
{
	const char *name = guard_names[_i];

	start_with_guard(name, LOCAL);

	struct writer *first = submit(plan(LOCAL)), *second = submit(plan(LOCAL));

	ck_assert_uint_eq(state.wake_ns / 1000000, guards.started_ms + GUARD_TIMEOUT_MS + 1);
	now_ms = state.wake_ns / 1000000 - 2;
	settle();
	ck_assert_uint_eq(first->answers, 0);
	settle();
	expect(first, name ? STATUS_REFUSED : STATUS_OK);
	expect(second, name ? STATUS_REFUSED : STATUS_OK);
	ck_assert_int_eq(guards_list(&guards) != NULL, name != NULL);
}
END_TEST

START_TEST(a_named_guard_refuses_from_its_going_until_it_is_forgotten)
{
	connect_guard("nginx", LOCAL);

	struct writer *asked = submit(plan(LOCAL));

	guard_disconnect(guard_session.guard, "it died");
	settle();
	expect(asked, STATUS_REFUSED);
	expect(submit(plan(LOCAL)), STATUS_REFUSED);
	force(LOCAL);
	guard_forget(guards_find(&guards, span_of("nginx")), "it is gone for good");

	struct writer *later = submit(plan(LOCAL));

	settle();
	expect(later, STATUS_OK);
}
END_TEST

START_TEST(forgetting_an_awaited_guard_lets_its_writers_go)
{
	start_with_guard("nginx", LOCAL);

	struct writer *writer = submit(plan(LOCAL));

	guard_forget(guards_find(&guards, span_of("nginx")), "it is gone for good");
	settle();
	expect(writer, STATUS_OK);
}
END_TEST

START_TEST(a_stop_keeps_the_guards_that_it_sends_away)
{
	connect_guard(NULL, LOCAL);

	uint64_t version = guards.version;

	guards_refuse_undecided(&guards);
	guard_disconnect(guard_session.guard, "the daemon stops");
	now_ms += GUARD_TIMEOUT_MS + 1;
	turn();
	ck_assert(guards.version == version && guards_list(&guards)->items[0].is_away);
}
END_TEST

/* The second writer makes LOCAL/2, so until then the guard reads LOCAL and all that is below. */
START_TEST(a_guard_sees_its_neighbours_only_while_its_key_is_missing)
{
	struct guard_record record = record_of(NULL, LOCAL);

	record.key = LOCAL "/2";
	guard_connect(&guards, &guard_session, &record);
	for (int i = 0; i < 2; i++) {
		submit(plan(LOCAL));
		answer_as_guard(NULL);
		settle();
	}
	ck_assert(!guards_are_near(&guards, LOCAL "/1") && guards_are_near(&guards, LOCAL));

	struct writer *neighbour = submit(plan(LOCAL));

	ck_assert_int_eq(neighbour->commit.stage, STAGE_JOURNAL);
	settle();
}
END_TEST

START_TEST(a_stale_approval_is_asked_for_again_before_later_ones)
{
	bool has_reached_etcd = _i;

	connect_guard(NULL, SHARED);

	struct writer *writer = submit(plan(SHARED)), *later = submit(plan(SHARED));

	if (has_reached_etcd)
		answer_as_guard(NULL);
	force(SHARED);
	if (has_reached_etcd)
		answer_as_agent(VERDICT_LOST);
	else
		answer_as_guard(NULL);
	ck_assert_int_eq(writer->commit.stage, STAGE_GUARDS);
	answer_as_guard("not together with that");
	expect(writer, STATUS_REFUSED);
	answer_as_guard("nor this");
	expect(later, STATUS_REFUSED);
}
END_TEST

START_TEST(a_stale_plan_goes_back_to_a_writer_who_can_make_another)
{
	struct writer *able = plan(SHARED), *unable = plan(SHARED);

	able->commit.plan_again = note_plan;
	submit(able);
	submit(unable);
	able->handle->seen.tree = unable->handle->seen.tree = state.now.tree;
	answer_as_agent(VERDICT_LOST);
	expect(unable, STATUS_CONFLICT);
	ck_assert(able->plans == 1 && able->answers == 0);

	able->handle->seen.tree = NULL;
	submit(able);
	answer_as_agent(VERDICT_DONE);
	settle();
	expect(able, STATUS_OK);
}
END_TEST

static const struct {
	uint64_t step_ms;
	unsigned least, most;
} budgets[] = { { 4000, 20, 20 }, { 250, 39, 42 } };

/* It goes back to its guards and to its writer by turns. */
START_TEST(going_back_has_one_budget)
{
	struct writer *writer = plan(SHARED);
	unsigned retries = 0;

	connect_guard(NULL, SHARED);
	writer->commit.plan_again = note_plan;
	for (; writer->answers == 0; retries++) {
		if (writer->commit.stage == STAGE_PLAN)
			submit(writer);
		now_ms += budgets[_i].step_ms;
		writer->commit.has_stale_approval = retries % 2;
		writer->handle->seen.tree = retries % 2 ? NULL : state.now.tree;
		answer_as_guard(NULL);
	}
	expect(writer, STATUS_CONFLICT);
	ck_assert(retries >= budgets[_i].least && retries <= budgets[_i].most);
	ck_assert_uint_eq(writer->plans, retries / 2);
}
END_TEST

START_TEST(a_failed_sync_takes_along_only_what_builds_on_it)
{
	struct writer *first = submit(plan(LOCAL)), *chained = plan(LOCAL), *other = plan(LOCAL);
	struct job *sync = CONTAINER_OF(list_take(&jobs), struct job, link);

	chained->commit.is_chained = true;
	submit(chained);
	submit(other);
	rig.sim.intercept = fail_writes;
	sync->run(sync);
	rig.sim.intercept = NULL;
	sync->done(sync);
	settle();
	expect(first, STATUS_DISK_ERROR);
	expect(chained, STATUS_DISK_ERROR);
	expect(other, STATUS_OK);
}
END_TEST

Suite *test_suite(void)
{
	Suite *suite = suite_create("commit stages");
	TCase *test_case = tcase_create("all");

	tcase_add_checked_fixture(test_case, set_up, tear_down);
	tcase_add_test(test_case, a_commit_is_seen_only_after_its_last_stage);
	tcase_add_loop_test(test_case, a_failure_at_any_stage_frees_the_way_for_the_next, 0,
			    COUNT_OF(failures));
	tcase_add_test(test_case, admission_is_repeated_for_what_is_under_way);
	tcase_add_loop_test(test_case, a_reference_and_the_removal_of_its_source_do_not_both_commit,
			    0, 3);
	tcase_add_test(test_case,
		       a_guard_that_only_a_result_reaches_is_asked_and_holds_up_no_other_source);
	tcase_add_test(test_case, another_host_does_not_wait_and_has_its_results_found);
	tcase_add_test(test_case, a_dry_run_ends_after_the_guards);
	tcase_add_test(test_case, a_silent_guard_refuses_at_its_deadline);
	tcase_add_loop_test(test_case,
			    a_guard_that_comes_back_gets_the_open_question_and_its_whole_time, 0,
			    COUNT_OF(guard_names));
	tcase_add_loop_test(test_case, after_the_wait_only_a_named_guard_is_required, 0,
			    COUNT_OF(guard_names));
	tcase_add_test(test_case, a_named_guard_refuses_from_its_going_until_it_is_forgotten);
	tcase_add_test(test_case, forgetting_an_awaited_guard_lets_its_writers_go);
	tcase_add_test(test_case, a_stop_keeps_the_guards_that_it_sends_away);
	tcase_add_test(test_case, a_guard_sees_its_neighbours_only_while_its_key_is_missing);
	tcase_add_loop_test(test_case, a_stale_approval_is_asked_for_again_before_later_ones, 0, 2);
	tcase_add_test(test_case, a_stale_plan_goes_back_to_a_writer_who_can_make_another);
	tcase_add_loop_test(test_case, going_back_has_one_budget, 0, COUNT_OF(budgets));
	tcase_add_test(test_case, a_failed_sync_takes_along_only_what_builds_on_it);
	suite_add_tcase(suite, test_case);
	return suite;
}
