#include "tests/unit/support/rig.h"

#include "daemon/base/list.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/scope.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/trial/amendments.h"
#include "daemon/model/trial/trial.h"
#include "daemon/share/record.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/journal/journal.h"
#include "daemon/store/round.h"
#include "daemon/store/start/open.h"
#include "daemon/store/store.h"
#include "daemon/xml/entries.h"
#include "daemon/xml/schema/schema_file.h"

#include "daemon/model/change/stored_plan.h"
#include <stdio.h>

static const struct author author = { .user = "tester", .program = "rig" };

static const struct property properties[] = {
	{ .name = "Count", .id = ID_COUNT, .user_type = 1 },
	{ "Secret", ID_SECRET, 1, SYNTAX_STRING, .attributes = ATTRIBUTE_SECURE },
	{ "Padding", ID_PADDING, 1, .syntax = SYNTAX_STRING },
	{ .name = "MaxHistoryFiles", .id = 9995, .user_type = 1 },
	{ .name = "EnableEditWhileRunning", .id = 9998, .user_type = 1 },
};

static const char metabase[] =
	"<configuration xmlns=\"urn:microsoft-catalog:XML_Metabase_V64_0\">\n<MBProperty>\n"
	"<IIS_Global Location=\".\" ChangeNumber=\"1\" HistoryMajorVersionNumber=\"1\"/>\n"
	"<Thing Location=\"/LM\" EnableEditWhileRunning=\"1\" MaxHistoryFiles=\"2\"/>\n"
	"</MBProperty>\n</configuration>\n";

void rig_init(struct rig *rig)
{
	CLEANUP(schema_release) struct schema *schema = schema_new();
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	uint32_t ids[COUNT_OF(properties)];

	*rig = (struct rig){ .limits = default_limits };
	rig->limits.log_bytes = rig->limits.log_most_bytes =
		8 * KIB; /* a few writes fill a segment */
	for (size_t i = 0; i < COUNT_OF(properties); i++) {
		ids[i] = properties[i].id;
		schema_put_property(schema, &properties[i], &rig->error);
	}
	schema_put_key_type(schema, &(struct key_type){ "Thing", NULL, ids, COUNT_OF(ids) },
			    &rig->error);
	schema_file_write(schema, NULL, span_of(""), &text);
	sim_init(&rig->sim);
	sim_save_by_rename(&rig->sim, RIG_SCHEMA, buffer_span(&text));
	sim_save_by_rename(&rig->sim, RIG_METABASE, span_of(metabase));
}

static void close_store(struct rig *rig)
{
	journal_deinit(&rig->journal);
	snapshot_deinit(&rig->now);
	store_deinit(&rig->store);
	rig->running = rig->guard_is_back = false;
}

static void die(struct rig *rig)
{
	rig->journal.torn = false; /* there is no time to tidy up */
	if (rig->running)
		close_store(rig);
}

void rig_deinit(struct rig *rig)
{
	die(rig);
	sim_deinit(&rig->sim);
}

void rig_copy(struct rig *copy, const struct rig *rig)
{
	*copy = (struct rig){ .promised = rig->promised,
			      .limits = rig->limits,
			      .credentials = rig->credentials };
	sim_copy(&copy->sim, &rig->sim);
}

static void open_store(struct rig *rig)
{
	struct store_options options = { &rig->sim.disk,   SIM_FOLDER, &rig->limits, &author,
					 rig->credentials, UINT64_MAX, NULL,	     NULL };

	rig->running = store_open(&rig->store, &options, &rig->now, &rig->journal, &rig->error);
	if (!rig->running)
		close_store(rig);
}

static bool commit_batch(struct rig *rig, struct transaction **transactions, size_t count)
{
	uint64_t number = rig->now.number;

	for (size_t i = 0; i < count; i++) {
		transactions[i]->number = number += transaction_changes_anything(transactions[i]);
		transactions[i]->time = rig->sim.clock;
	}
	if (rig->store.status.unjournaled ||
	    !journal_append(&rig->journal, transactions, count, rig->now.number, &rig->limits,
			    &rig->error))
		return false;
	for (size_t i = 0; i < count; i++)
		snapshot_apply(&rig->now, transactions[i]);
	rig->promised.number = rig->now.number;
	return true;
}

static bool commit(struct rig *rig, struct transaction *transaction)
{
	return commit_batch(rig, &transaction, 1);
}

static struct transaction *transaction_between(const struct key *before, const struct key *after)
{
	struct transaction *transaction = transaction_new(ROUTE_API, &author, NULL);

	diff_trees(before, after, &transaction->changes);
	return transaction;
}

static bool commit_tree(struct rig *rig, const struct key *tree)
{
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_between(rig->now.tree, tree);

	return commit(rig, transaction);
}

static void put(struct key **tree, const char *path, struct value *value)
{
	key_set(tree_make(tree, path), value);
	value_unref(value);
}

static struct value *count_of(uint32_t count)
{
	return value_new_dword(property_header(&properties[0]), count);
}

/* The definition changes with its value, so that both XML files have to follow. */
static void put_in_scope(struct rig *rig, struct key **tree, uint32_t count)
{
	struct key *scope = tree_make(tree, RIG_SCOPE);
	char text[16];
	struct property property = { .name = "count", .syntax = SYNTAX_INT, .maximum_text = text };

	snprintf(text, sizeof(text), "%u", count);
	rig_expect(rig, scope_define(scope, &property, &rig->limits, &rig->error),
		   "count is defined");
	scope_property_called(scope, span_of("count"), &property);
	put(tree, RIG_SCOPE, value_new(property_header(&property), span_of(text)));
}

static struct share *share_at(const struct rig *rig, uint32_t sequence)
{
	CLEANUP(value_release)
	struct value *key = share_key_seal(&rig->store.keyring, span_of("key"));

	return share_new(&(struct share){ .name = "a", .position.sequence = sequence, .key = key },
			 RIG_SHARE);
}

/* Its id is the write's count, and it has a secret. */
static void replace_draft(struct rig *rig, struct transaction *transaction, uint32_t count)
{
	CLEANUP(key_release) struct key *tree = key_ref(rig->now.tree);

	put(&tree, "/LM",
	    secret_seal(&rig->store.keyring, property_header(&properties[1]), span_of("drafted")));

	CLEANUP(transaction_release)
	struct transaction *planned = transaction_between(rig->now.tree, tree);
	CLEANUP(stored_change_release)
	struct stored_change *draft =
		stored_change_take(planned, &rig->now, STORED_DRAFT, &rig->error);

	draft->id = count;
	snprintf(draft->name, sizeof(draft->name), "write-%u", count);
	stored_list_put(&transaction->stored.added, (struct stored_item){ .change = draft });
	for (uint32_t earlier = 1; earlier < count; earlier++)
		stored_edits_end(&transaction->stored, earlier);
}

/* The padding puts the two counts in different sectors. */
static struct transaction *write_pair(struct rig *rig, struct key **tree)
{
	CLEANUP(key_release) struct key *before = key_ref(*tree);
	uint32_t count = ++rig->promised.attempts;
	char padding[500];

	memset(padding, 'a' + (int)(count % 26), sizeof(padding));
	put(tree, "/LM/a", count_of(count));
	put(tree, "/LM/a",
	    secret_seal(&rig->store.keyring, property_header(&properties[1]), span_of("secret")));
	put(tree, "/LM/a",
	    value_new(property_header(&properties[2]), (struct span){ padding, sizeof(padding) }));
	put(tree, "/LM/b", count_of(count));
	if (rig->promised.has_scope)
		put_in_scope(rig, tree, count);

	struct transaction *transaction = transaction_between(before, *tree);

	if (rig->promised.has_share)
		transaction->share = share_at(rig, count);
	if (rig->promised.has_drafts)
		replace_draft(rig, transaction, count);
	return transaction;
}

enum {
	CHAIN_LENGTH = 3
};

/* Each builds on the one before, and they share a sync. So only the last may ever be seen. */
static void write_pairs(struct rig *rig, size_t length)
{
	CLEANUP(key_release) struct key *tree = key_ref(rig->now.tree);
	struct promises *promised = &rig->promised;
	uint32_t earlier_doubt = promised->in_doubt;
	struct transaction *chain[CHAIN_LENGTH];

	for (size_t i = 0; i < length; i++)
		chain[i] = write_pair(rig, &tree);
	if (!rig->journal.torn)
		promised->in_doubt = promised->attempts;
	if (commit_batch(rig, chain, length))
		promised->written = promised->in_doubt = promised->attempts;
	else if (!rig->journal.torn) /* else the disk would not even take it back */
		promised->in_doubt =
			rig->store.status.unjournaled ? earlier_doubt : promised->written;
	for (size_t i = 0; i < length; i++)
		transaction_unref(chain[i]);
}

struct filename rig_edit_path(size_t index)
{
	struct filename path;

	snprintf(path.text, sizeof(path.text), "/LM/edit%02zu", index);
	return path;
}

static void overwrite_edit(struct rig *rig)
{
	CLEANUP(key_release) struct key *tree = key_ref(rig->now.tree);
	size_t last = rig->promised.edit_count - 1;

	if (rig->promised.edit_count == 0 || !tree_find(tree, rig_edit_path(last).text))
		return;
	put(&tree, rig_edit_path(last).text, count_of(OVERWRITTEN));
	rig->promised.edits[last].maybe_overwritten = true;
	rig->promised.edits[last].overwritten |= commit_tree(rig, tree);
}

static void add_property(struct rig *rig, struct schema *schema, const char *name, uint32_t id)
{
	struct property property = { .name = name, .id = id, .user_type = 1 };

	rig_expect(rig, schema_put_property(schema, &property, &rig->error), "%s is defined", name);
}

void rig_define(struct rig *rig, const char *name, uint32_t id)
{
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_SCHEMA, &author, NULL);

	transaction->schema = schema_copy(rig->now.schema);
	add_property(rig, transaction->schema, name, id);
	if (commit(rig, transaction) && id - ID_DEFINED < 32)
		rig->promised.defined |= 1U << (id - ID_DEFINED);
}

void rig_define_by_hand(struct rig *rig, const char *name, uint32_t id)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct span before = sim_content(&rig->sim, RIG_SCHEMA);
	CLEANUP(schema_release)
	struct schema *schema = schema_file_read(before, &rig->limits, NULL, &problems);

	if (!rig_expect(rig, schema, SCHEMA_NAME " parses"))
		return;
	add_property(rig, schema, name, id);
	schema_file_write(schema, NULL, before, &text);
	sim_save_by_rename(&rig->sim, RIG_SCHEMA, buffer_span(&text));
}

void rig_type_edit(const struct rig *rig, const char *extra, struct buffer *text)
{
	struct span file = sim_content(&rig->sim, RIG_METABASE);
	const char *end = file.data ? memmem(file.data, file.size, "</MBProperty>", 13) : NULL;

	if (end)
		buffer_append(text, file.data, (size_t)(end - file.data));
	if (rig->promised.has_share)
		buffer_printf(text, "<Thing Location=\"" RIG_SHARE "%s\"/>\n",
			      rig_edit_path(rig->promised.edit_count).text);
	buffer_printf(text, "<Thing Location=\"%s\" Count=\"1\" %s/>\n</MBProperty>\n",
		      rig_edit_path(rig->promised.edit_count).text, extra);
	buffer_append_string(text, "</configuration>\n");
}

static void save_edit(struct rig *rig, char step)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct promises *promised = &rig->promised;
	bool must_apply = step != 'b';

	rig_type_edit(rig, step == 'b' ? "<" : step == 'p' ? "MaxHistoryFiles=\"x\"" : "", &text);
	sim_save_by_rename(&rig->sim, RIG_METABASE, buffer_span(&text));
	for (size_t i = 0; i < promised->edit_count; i++)
		must_apply &= promised->edits[i].must_apply;
	promised->edits[promised->edit_count++].must_apply = must_apply;
}

/* The rig is the only writer, so nothing is ever locked or under way. */
static struct rig *rig_of(struct sync_host *host)
{
	return CONTAINER_OF(host, struct rig, host);
}

static void host_do_nothing(struct sync_host *host)
{
	(void)host;
}

static void host_lock_keys(struct sync_host *host, const struct changes *changes)
{
	(void)host, (void)changes;
}

static bool host_lock_tree(struct sync_host *host, struct error *error)
{
	(void)host, (void)error;
	return true;
}

static enum commit_result host_commit(struct sync_host *host, struct transaction *transaction,
				      struct error *error)
{
	rig_expect(rig_of(host), !transaction || !host->guards || rig_of(host)->guard_is_back,
		   "an edit waits for the guard");
	if (!transaction || commit(rig_of(host), transaction))
		return COMMIT_DONE;
	*error = rig_of(host)->error;
	return COMMIT_FAILED;
}

static struct journal *host_pause_commits(struct sync_host *host, struct error *error)
{
	(void)error;
	return &rig_of(host)->journal;
}

static struct guard_list *list_guards(const struct rig *rig)
{
	struct guard_record record = { 1,   "rig",	     "/",
				       "/", .timeout_ms = 1, .is_away = !rig->guard_is_back };
	struct guard_list *list = NULL;

	guard_list_add(&list, guard_record_copy(&record));
	return list;
}

static void store_guard(struct rig *rig, bool exists)
{
	CLEANUP(guard_list_release) struct guard_list *list = exists ? list_guards(rig) : NULL;
	struct promises *promised = &rig->promised;

	rig->guard_is_back = exists;
	if (exists && rig->store.guards)
		return;
	promised->has_guard = false;
	promised->may_have_guard = true;
	if (store_write_guards(&rig->store, list, &rig->error))
		promised->has_guard = promised->may_have_guard = exists;
}

static void run_round(struct rig *rig, struct round round)
{
	CLEANUP(guard_list_release)
	struct guard_list *guards = rig->store.guards ? list_guards(rig) : NULL;
	struct round_result result;

	rig->host = (struct sync_host){ .memory = &rig->now,
					.guards = guards,
					.self = &author,
					.refresh = host_do_nothing,
					.lock_keys = host_lock_keys,
					.lock_tree = host_lock_tree,
					.commit = host_commit,
					.pause_commits = host_pause_commits,
					.resume_commits = host_do_nothing };
	round.journal = rig->journal.trace;
	round.commits_paused = rig->journal.is_lost;
	round_run(&rig->store, &rig->host, &round, &result);
	if (result.detected == DETECTED_UNFINISHED) { /* a quiet second passes at once */
		round.reasons |= SYNC_QUIET;
		round_run(&rig->store, &rig->host, &round, &result);
	}
	rig->error = result.save_error;
}

static void adopt(struct rig *rig)
{
	CLEANUP(key_release) struct key *tree = key_ref(rig->now.tree);

	rig->promised.attention = false;
	run_round(rig,
		  (struct round){ .reasons = SYNC_ADOPTED,
				  .adoption = { content_hash(sim_content(&rig->sim, RIG_METABASE)),
						tree, rig->now.number } });
}

static void begin_trial(struct rig *rig)
{
	CLEANUP(key_release) struct key *tree = key_ref(rig->now.tree);

	put(&tree, RIG_TRIED, count_of(1));

	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_between(rig->now.tree, tree);

	trial_begin(transaction, &rig->now, NULL, RIG_TRIAL_SECONDS, rig->sim.clock, &rig->error);
	rig->promised.has_trial = commit(rig, transaction);
}

static void confirm_trial(struct rig *rig)
{
	CLEANUP(transaction_release)
	struct transaction *transaction = transaction_new(ROUTE_API, &author, NULL);

	if (!rig->now.stored)
		return;
	trial_confirm(transaction, rig->now.stored->items, &rig->now);
	rig->promised.may_be_confirmed = true;
	rig->promised.is_confirmed = commit(rig, transaction);
}

static void run_daemon_step(struct rig *rig, char step)
{
	char name[32];

	if (step == 'l') {
		run_round(rig, (struct round){ .reasons = SYNC_FILE_EVENT });
	} else if (step == 's') {
		run_round(rig, (struct round){ .reasons = SYNC_SAVE });
	} else if (step == 'x') {
		run_round(rig, (struct round){ .reasons = SYNC_SAVE | SYNC_STOP });
		close_store(rig);
	} else if (step == 'c') {
		run_round(rig, (struct round){ .reasons = SYNC_POLL, .checkpoint = true });
	} else if (step == 'a') {
		adopt(rig);
	} else if (step == 'r') {
		run_round(rig, (struct round){ .reasons = SYNC_RELOAD });
	} else if (step == 'w' || step == 'n') {
		write_pairs(rig, step == 'w' ? 1 : CHAIN_LENGTH);
	} else if (step == 'q' || step == 'y') {
		store_guard(rig, step == 'q');
	} else if (step == 'T') {
		begin_trial(rig);
	} else if (step == 'K') {
		confirm_trial(rig);
	} else if (step == 'v') {
		overwrite_edit(rig);
	} else if (step == 'd') {
		snprintf(name, sizeof(name), "Defined%u", ++rig->promised.attempts);
		rig_define(rig, name, ID_DEFINED + rig->promised.attempts);
	}
}

/* The operator's own calls meet no fault. */
static void remove_file(struct rig *rig, const char *path)
{
	struct sim *sim = &rig->sim;
	int (*intercept)(void *, bool) = sim->intercept;

	sim->intercept = NULL;
	sim->disk.remove(&sim->disk, path);
	sim->intercept = intercept;
}

static void put_back_version(struct rig *rig, uint64_t major)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct directory folder = { .disk = &rig->sim.disk, .path = SIM_FOLDER };
	int (*intercept)(void *, bool) = rig->sim.intercept;

	rig->sim.intercept = NULL;

	bool kept = base_read(&folder, (struct version){ major, 0 }, &text) == 0;

	rig->sim.intercept = intercept;
	rig->promised.attention = false;
	if (kept)
		sim_save_by_rename(&rig->sim, RIG_METABASE, buffer_span(&text));
	/* Until the daemon has followed the file, an edit may be there or not. */
	for (size_t i = 0; kept && i < rig->promised.edit_count; i++) {
		rig->promised.edits[i].maybe_taken_back = major == 1;
		/* A journal that cannot be read leads to a notice and an error file instead. */
		rig->promised.edits[i].must_apply &= !rig->promised.disk_failed;
	}
}

/* A start that cannot read what it needs leaves the writes in place. */
static void fall_back(struct rig *rig)
{
	struct promises *promised = &rig->promised;

	put_back_version(rig, 1);
	promised->dropped = promised->written;
	promised->written = 0;
	promised->in_doubt = promised->disk_failed ? promised->dropped : 0;
}

static void grow(struct rig *rig)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	CLEANUP(key_release) struct key *tree = key_ref(rig->now.tree);

	while (text.size < SMALL_FILE_BYTES)
		buffer_printf(&text, "%zu of %u, ", text.size, (unsigned)rig->now.number);
	buffer_append_char(&text, '\0');
	key_set_comments(tree_edit(&tree, "/"), COMMENT_BEFORE_DOCUMENT, buffer_span(&text));
	commit_tree(rig, tree);
}

static void run_step(struct rig *rig, char step)
{
	char name[32];

	if (strchr("epb", step)) {
		rig->promised.attention = false;
		save_edit(rig, step);
	} else if (step == 'h') {
		snprintf(name, sizeof(name), "ByHand%02u", rig->promised.schema_edits);
		rig_define_by_hand(rig, name, ID_BY_HAND + rig->promised.schema_edits++);
	} else if (step == 'm') {
		remove_file(rig, RIG_METABASE);
	} else if (step == 't') {
		remove_file(rig, SIM_FOLDER "/state/stamp");
	} else if (step == '1' || step == '2') {
		put_back_version(rig, (uint64_t)(step - '0'));
	} else if (step == 'f') {
		fall_back(rig);
	} else if (step == 'z') {
		rig->limits.base_bytes = rig->store.limits.base_bytes = 0;
	} else if (step == 'g' && rig->running) {
		grow(rig);
	} else if (step == 'u') {
		rig->promised.has_scope = true;
	} else if (step == 'j') {
		rig->promised.has_share = true;
	} else if (step == 'i') {
		rig->promised.has_drafts = true;
	} else if (step == '+') {
		rig->sim.clock += RIG_TRIAL_SECONDS * UINT64_C(2000000);
		rig->promised.is_trial_due = true;
	} else if (step == '-') {
		rig->sim.clock -= RIG_TRIAL_SECONDS * UINT64_C(2000000);
	} else if (step == 'k') {
		die(rig);
	} else if (rig->running) {
		run_daemon_step(rig, step);
	} else if (step == 'o') {
		open_store(rig);
	}
}

void rig_run(struct rig *rig, const char *steps)
{
	for (; *steps; steps++) {
		run_step(rig, *steps);
		if (rig->running && rig->store.status.write_error.status == STATUS_OK &&
		    !rig->promised.disk_failed) {
			rig->promised.version = rig->store.status.files.based;
			rig->promised.attention =
				rig->store.status.files.notices[ABOUT_METABASE].kind !=
					NOTICE_NONE &&
				!strchr("epb12", *steps);
		}
	}
}
