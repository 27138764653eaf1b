/*
 * A share is a chain of entries in etcd, and its head names the last. A host's position is the
 * entry that its memory has reached. Writes to a share wait here in order until the agent is free,
 * and then go to etcd as one group, with an entry for each, on condition that etcd's head is this
 * host's position. That one condition is what orders the writes of all hosts.
 *
 *   - If etcd takes them, they are journaled in one batch, each with the position after it. etcd
 *     comes first because it may refuse, while the journal cannot take back what it has. After a
 *     crash in between, the entries come back like another host's.
 *   - If another host was first, the agent brings its entries, and the group is sent again. A write
 *     whose keys those entries have changed is stale, since it was made from older values.
 *   - If nobody can say, the writers get OUTCOME_UNKNOWN, and the group is forgotten. Should etcd
 *     have it after all, it comes back like any other host's. The condition keeps it from landing
 *     anywhere but next to the position that it was made for, so it is applied once at most.
 *
 * A share has one group under way at a time, and sends none while it is unknown where its position
 * is about to be, because each entry is encrypted for the position that it follows. It need not
 * wait for another host's entries to be journaled: etcd has those already, and the share lock keeps
 * the group behind them. Busy hosts take turns (turns.c), so that few groups lose.
 *
 * A write that adds or ends a stored change is checked against the list before each try. So of two
 * hosts that end one, the second is refused.
 *
 * A change of key goes alone, and the writes that wait behind it are encrypted again.
 *
 * A write that an older release would not understand first waits for the hosts' reports.
 *
 * A write that changes nothing in the share has no entry, but is under the same condition.
 * Otherwise a host that is behind could acknowledge a value that another has already replaced.
 *
 * A local change of the schema or of a share's VOLATILE values needs no etcd. It still takes the
 * share lock, or another host's transaction could be planned against what it is about to replace.
 */
#include "daemon/server/share/etcd_stage.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/read_set.h"
#include "daemon/server/handle.h"
#include "daemon/server/state.h"
#include "daemon/share/outgoing.h"
#include "daemon/share/portable.h"
#include "daemon/share/reports.h"

static const uint64_t most_wait_ms = 10000;   /* for a write's turn, unless it is large */
static const uint64_t long_wait_ms = 2000;    /* a failure that takes this long is a time-out */
static const uint64_t upload_ms = 1000;	      /* a job that takes this long is an upload */
static const uint64_t quick_bytes = 32 * KIB; /* a larger entry is encoded off the loop */

#define KEY_IS_GONE "its keys have changed meanwhile"

struct shared_write {
	struct link link;
	struct etcd_stage *etcd;
	struct commit *commit;
	uint64_t since_ms;

	struct share *share; /* as it was at first, and then as this entry would leave it */
	bool has_entry;
	struct entry_box box;
	struct job encoding;
	bool is_encoding;
	struct schema *schema;
	char host[SHARE_NAME_BYTES];
	struct error refusal;
	bool needs_reports, has_asked;
	struct share_job reports;

	struct group *group;	/* once that is being journaled */
	struct share_lock lock; /* of a local commit */
};

struct group {
	struct etcd_stage *etcd;
	struct member *member;
	struct link writes;
	struct share_position base, first; /* before and after its first entry */
	size_t entry_count;
	uint64_t sent_ms, sent_ns;
	struct share_job job;
	bool is_taken; /* by etcd */
	struct share_lock lock;
};

static struct shared_write *write_at(const struct link *link)
{
	return CONTAINER_OF(link, struct shared_write, link);
}

static const struct share *share_of(const struct etcd_stage *etcd, const struct member *member)
{
	return shares_find(etcd->state->now.shares, span_of(member->name));
}

static void end_group(struct group *group)
{
	group->member->group = NULL;
	share_lock_release(group->etcd->locks, &group->lock);
	share_job_deinit(&group->job);
	free(group);
}

static void leave(struct stage *base, struct commit *commit, struct error *error)
{
	struct shared_write *write = commit->shared_write;

	(void)base;
	if (!write)
		return;
	if (error && write->group) {
		error->status = STATUS_OUTCOME_UNKNOWN;
		error_format_prefix(
			error,
			"etcd has the change, and it will arrive here once the disk works: ");
	}
	list_remove(&write->link);
	if (write->group && list_empty(&write->group->writes))
		end_group(write->group);
	share_lock_release(write->etcd->locks, &write->lock);
	share_job_deinit(&write->reports);
	share_unref(write->share);
	schema_unref(write->schema);
	buffer_deinit(&write->box.bytes);
	free(write);
	commit->shared_write = NULL;
}

static void withdraw(struct stage *base, struct commit *commit)
{
	(void)commit;
	*CONTAINER_OF(base, struct etcd_stage, stage)->locks->changed = true;
}

/* What other hosts have changed under its lock may be nothing that it was planned from. */
static void excuse_unrelated_changes(struct commit *commit)
{
	const struct snapshot *now = &commit->path->state->now;
	struct handle *handle = commit->handle;

	if (commit->reads && handle_is_stale(handle) && !handle->failure &&
	    !handle_has_other_trials(handle) &&
	    read_set_holds(commit->reads, commit->transaction->schema, &handle->seen, now))
		handle_catch_up(handle);
}

/* True if another host's change has made the commit stale, and it has left this stage. */
static bool send_back_if_stale(struct commit *commit)
{
	const struct share *home;
	struct error conflict;

	if (!snapshot_admit_stored(&commit->path->state->now, commit->transaction, &home,
				   &conflict)) {
		commit_end(commit, &conflict);
		return true;
	}
	excuse_unrelated_changes(commit);
	if (handle_is_stale(commit->handle)) {
		error_format(&conflict, STATUS_CONFLICT,
			     "another host has changed %s meanwhile; read it again, and repeat the "
			     "change",
			     commit->handle->path);
		commit_plan_again(commit, &conflict);
		return true;
	}
	if (!commit->has_stale_approval)
		return false;
	commit_ask_guards_again(commit);
	return true;
}

static void commit_locally(struct share_lock *lock, const struct error *error)
{
	struct commit *commit = CONTAINER_OF(lock, struct shared_write, lock)->commit;

	if (error)
		commit_end(commit, error);
	else if (!send_back_if_stale(commit))
		commit_pass(commit);
}

/* To end or amend a stored change asks nothing of older hosts, which have stopped at its entry. */
static enum record_kind record_kind_of(const struct transaction *transaction)
{
	const struct stored_edits *edits = &transaction->stored;

	if (edits->trial.step == TRIAL_BEGINS)
		return RECORD_TRIAL;
	return edits->draft || stored_list_count(edits->added, STORED_DRAFT) > 0 ? RECORD_DRAFT
										 : RECORD_SETTING;
}

static enum stage_answer enter(struct stage *base, struct commit *commit, struct error *error)
{
	struct etcd_stage *etcd = CONTAINER_OF(base, struct etcd_stage, stage);
	const struct transaction *transaction = commit->transaction;
	const struct state *state = etcd->state;
	const struct share *home;
	struct share_reach reach;

	if (!state->now.shares || !transaction || commit->is_from_share)
		return STAGE_PASSED;
	/* Admission has passed it, but a share may have been declared while its guards decided. */
	if (!shares_admit(state->now.shares, &transaction->changes, transaction->schema, &reach,
			  error) ||
	    !snapshot_admit_stored(&state->now, transaction, &home, error))
		return STAGE_REFUSED;
	if (home)
		reach.share = home;

	const struct share *share = reach.share;

	if (!share && commit->written.share) /* which this host may have left since */
		share = shares_find(state->now.shares, span_of(commit->written.share->name));

	if (share && !share_is_joined(share)) {
		share_refuse_unjoined(share, error);
		return STAGE_REFUSED;
	}
	if (!share && !reach.sets_volatile && !transaction->schema)
		return STAGE_PASSED;

	struct shared_write *write = commit->shared_write = NEW(struct shared_write);

	write->etcd = etcd;
	write->commit = commit;
	write->since_ms = state_now_ms(state);
	write->share = share_ref(share);
	write->has_entry = reach.share || transaction->new_share_key;
	write->needs_reports = reach.share && transaction->stored.trial.step != TRIAL_UNDOES &&
			       (record_kind_of(transaction) != RECORD_SETTING ||
				changes_need_new_host(&transaction->changes));
	write->lock.ended_wait = commit_locally;
	if (share)
		list_append(&member_named(etcd->members, share->name)->writes, &write->link);
	else
		share_lock_request(etcd->locks, &write->lock);
	*etcd->locks->changed = true;
	return STAGE_HOLDS;
}

static bool refuse_unavailable(const char *share, const char *cause, struct error *error)
{
	return error_set(error, STATUS_UNAVAILABLE,
			 "the share %s cannot be changed now, and nothing was: %s", share, cause);
}

static void fail_group(struct group *group, bool may_be_taken, const char *cause)
{
	const char *name = group->member->name;
	struct error unknown, unavailable;
	struct link writes;

	error_format(&unknown, STATUS_OUTCOME_UNKNOWN,
		     "the change may or may not be in the share %s, and if so will arrive here: %s",
		     name, cause);
	refuse_unavailable(name, cause, &unavailable);
	list_init(&writes);
	list_splice(&writes, &group->writes);
	end_group(group);
	for (struct link *link; (link = list_take(&writes));)
		commit_end(write_at(link)->commit,
			   may_be_taken && write_at(link)->has_entry ? &unknown : &unavailable);
}

/* The host may have been given a key, or made read-only, while the write was on its way. */
static bool take_keys(struct shared_write *write, const struct share *share, struct error *error)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	const struct keyring *keyring = write->etcd->state->keyring;
	uint64_t new_key = write->commit->transaction->new_share_key;

	value_unref(write->share->key);
	write->share->key = value_ref(share->key);
	write->share->is_read_only = share->is_read_only;
	if (!new_key)
		return true;
	if (!share_keys_open(&keys, share, keyring, error))
		return false;
	if (!share_keys_change(&keys, new_key, write->share->position.sequence))
		return error_set(error, STATUS_UNAVAILABLE, KEY_IS_GONE);
	share_keys_store(&keys, write->share, keyring);
	return true;
}

static void journal_group(struct share_lock *lock, const struct error *error)
{
	struct group *group = CONTAINER_OF(lock, struct group, lock);
	const struct share *share = share_of(group->etcd, group->member);

	if (error || !share || !share_same_position(&share->position, &group->base)) {
		fail_group(group, true, error ? error->text : "this host has moved on meanwhile");
		return;
	}
	LIST_EACH (link, &group->writes) {
		struct error cause;

		if (!take_keys(write_at(link), share, &cause)) {
			fail_group(group, true, cause.text);
			return;
		}
	}
	LIST_EACH (link, &group->writes) {
		struct shared_write *write = write_at(link);
		struct transaction *transaction = write->commit->transaction;

		transaction->share = share_ref(write->share);
		transaction->host = memory_string(span_of(write->host));
		write->group = group;
		commit_pass(write->commit);
	}
}

/* A write without an entry needed only to learn that this host is up to date. */
static void settle(struct shared_write *write)
{
	const struct transaction *transaction = write->commit->transaction;

	if (transaction_changes_anything(transaction) || transaction_has_note(transaction))
		share_lock_request(write->etcd->locks, &write->lock);
	else
		commit_end(write->commit, NULL);
}

static void note_taken(struct group *group)
{
	uint64_t now_ns = group->etcd->state->clock_ns();
	struct link settled;

	turns_note_trip(&group->member->turns, now_ns - group->sent_ns);
	if (group->entry_count > 0)
		turns_note_entry(&group->member->turns, group->etcd->agent->host, now_ns);
	group->is_taken = true;
	share_job_deinit(&group->job);
	member_note_head(group->member, group->etcd->agent);
	list_init(&settled);
	LIST_EACH_SAFE (link, &group->writes) {
		if (write_at(link)->has_entry)
			continue;
		list_remove(link);
		list_append(&settled, link);
	}
	if (list_empty(&group->writes))
		end_group(group);
	else
		share_lock_request(group->etcd->locks, &group->lock);
	for (struct link *link; (link = list_take(&settled));)
		settle(write_at(link));
}

static void take_verdict(struct share_job *job, enum share_verdict verdict, const char *sentence,
			 struct buffer *records)
{
	struct group *group = CONTAINER_OF(job, struct group, job);
	struct member *member = group->member;

	(void)records;
	if (verdict == VERDICT_DONE) {
		note_taken(group);
	} else if (verdict == VERDICT_LOST) {
		/* A long upload is no wait for a turn, and the agent keeps it for the next try. */
		if (job->heard_ms >= group->sent_ms + upload_ms)
			LIST_EACH (link, &group->writes)
				write_at(link)->since_ms += job->heard_ms - group->sent_ms;
		list_splice(&group->writes, &member->writes);
		list_splice(&member->writes, &group->writes);
		end_group(group);
	} else {
		member->has_timed_out =
			state_now_ms(group->etcd->state) >= group->sent_ms + long_wait_ms;
		fail_group(group, verdict == VERDICT_UNKNOWN, sentence);
	}
}

void etcd_stage_expect(struct etcd_stage *etcd, struct member *member, struct share_lock *lock,
		       const struct incoming *incoming)
{
	for (size_t i = 0; i < incoming->count; i++)
		if (incoming->transactions[i]->host)
			turns_note_entry(&member->turns, incoming->transactions[i]->host,
					 etcd->state->clock_ns());
	/* An entry is encoded against memory's schema. */
	if (incoming->after.schema == etcd->state->now.schema)
		lock->outcome = &incoming->after;
	*etcd->locks->changed = true;
}

bool etcd_stage_recognise(struct member *member, const struct share_position *next)
{
	struct group *group = member->group;

	if (!group || group->entry_count == 0 || !share_same_position(next, &group->first))
		return false;
	if (!group->is_taken)
		note_taken(group);
	return true;
}

/* On a worker if it is large. */
static void encode(struct job *job)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct shared_write *write = CONTAINER_OF(job, struct shared_write, encoding);
	const struct keyring *keyring = write->etcd->state->keyring;
	uint64_t new_key = write->commit->transaction->new_share_key;

	write->box.bytes.size = 0;
	if (!share_keys_open(&keys, write->share, keyring, &write->refusal))
		return;
	if (new_key && !share_keys_find_spare(&keys, new_key))
		error_format(&write->refusal, STATUS_UNAVAILABLE, KEY_IS_GONE);
	else
		outgoing_entry(&(struct outgoing){ write->share, &keys, write->schema, keyring,
						   write->host },
			       write->commit->transaction, &write->box);
}

static void encoded(struct job *job)
{
	struct shared_write *write = CONTAINER_OF(job, struct shared_write, encoding);

	write->is_encoding = false;
	*write->etcd->locks->changed = true;
	if (write->etcd->state->stopping) /* the loop may have had its last turn */
		commit_end(write->commit,
			   &(struct error){ STATUS_SHUTTING_DOWN, "the daemon is stopping" });
}

static void take_reports(struct share_job *job, enum share_verdict verdict, const char *sentence,
			 struct buffer *records)
{
	struct shared_write *write = CONTAINER_OF(job, struct shared_write, reports);
	const struct etcd_stage *etcd = write->etcd;

	if (verdict == VERDICT_DONE)
		reports_admit(buffer_span(records), write->share, etcd->state->keyring,
			      etcd->agent->host, record_kind_of(write->commit->transaction),
			      &write->refusal);
	else
		error_format(&write->refusal, STATUS_UNAVAILABLE, "%s", sentence);
	write->needs_reports = false;
	*etcd->locks->changed = true;
}

static void ask_for_reports(struct shared_write *write, const struct member *member)
{
	write->has_asked = true;
	write->reports = (struct share_job){ .kind = "reports",
					     .share = member->name,
					     .done = take_reports };
	agent_submit(write->etcd->agent, &write->reports);
}

/* An entry names its host, which only the agent knows. So it is encoded once that is here. */
static bool make_ready(struct shared_write *write, const struct share *share)
{
	struct state *state = write->etcd->state;

	if (write->has_entry && !write->is_encoding &&
	    (!write->schema || write->share->key != share->key)) {
		share_unref(write->share);
		write->share = share_ref(share);
		schema_unref(write->schema);
		write->schema = schema_ref(state->now.schema);
		memcpy(write->host, write->etcd->agent->host, SHARE_NAME_BYTES);
		write->encoding.run = encode;
		write->encoding.done = encoded;
		write->is_encoding = transaction_bytes(write->commit->transaction) > quick_bytes;
		if (write->is_encoding)
			state->submit(state, WORKER_QUERIES, &write->encoding);
		else
			encode(&write->encoding);
	}
	return !write->is_encoding && !write->needs_reports && write->refusal.status == STATUS_OK;
}

/*
 * While commits are paused, a hand edit is refused and the rest wait. In one group, that would
 * leave a gap in the positions that are journaled.
 */
static bool must_go_alone(const struct shared_write *write)
{
	return write->commit->cannot_wait || write->commit->transaction->new_share_key ||
	       write->box.bytes.size > SHARE_MOST_GROUP_BYTES;
}

static void add_to_group(struct group *group, struct shared_write *write, const struct share *share,
			 const struct share_keys *keys, struct share_position *position)
{
	list_remove(&write->link);
	list_append(&group->writes, &write->link);
	if (!write->has_entry)
		return;
	entry_write(keys, position, &write->box, &group->job.records);
	share_unref(write->share);
	write->share = share_copy(share);
	write->share->position = *position;
	if (group->entry_count++ == 0)
		group->first = *position;
}

static bool send_group(struct etcd_stage *etcd, struct member *member, const struct share *share)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct shared_write *first = write_at(member->writes.next);
	struct share_position position = share->position;

	if (!make_ready(first, share) ||
	    !share_keys_open(&keys, share, etcd->state->keyring, &first->refusal))
		return !first->is_encoding && !first->needs_reports;

	struct group *group = member->group = NEW(struct group);

	*group = (struct group){
		.etcd = etcd,
		.member = member,
		.base = position,
		.sent_ms = state_now_ms(etcd->state),
		.sent_ns = etcd->state->clock_ns(),
		.job = { .kind = "commit",
			 .share = member->name,
			 .is_commit = true,
			 .is_read_only = share->is_read_only,
			 .done = take_verdict },
		.lock = { .share = member->name, .ended_wait = journal_group },
	};
	list_init(&group->writes);
	add_to_group(group, first, share, &keys, &position);
	LIST_EACH_SAFE (link, &member->writes) {
		if (must_go_alone(first) || group->entry_count == SHARE_MOST_GROUPED ||
		    group->job.records.size > SHARE_MOST_GROUP_BYTES ||
		    !make_ready(write_at(link), share) || must_go_alone(write_at(link)))
			break;
		add_to_group(group, write_at(link), share, &keys, &position);
	}
	head_write(&keys, &group->base, &group->job.mine);
	if (first->commit->transaction->new_share_key)
		share_keys_change(&keys, first->commit->transaction->new_share_key,
				  position.sequence);
	head_write(&keys, &position, &group->job.head);
	agent_submit(etcd->agent, &group->job);
	return true;
}

static bool may_go_on(const struct shared_write *write, const struct member *member,
		      const struct share *share, struct error *error)
{
	const struct etcd_stage *etcd = write->etcd;
	const struct state *state = etcd->state;
	struct error cause = member->obstacle;

	if (state->stopping)
		return error_set(error, STATUS_SHUTTING_DOWN, "the daemon is stopping");
	if (write->commit->is_withdrawn)
		return commit_refuse_withdrawn(error);
	if (!share || !share_same_id(&share->position, &write->share->position))
		return refuse_unavailable(member->name, "this host has left it meanwhile", error);
	if (share->freeze)
		share_explain_freeze(share, &cause);
	if (cause.status != STATUS_OK) {
		error_format_prefix(&cause,
				    share->freeze ? "it is frozen: " : "it has stopped here: ");
		return refuse_unavailable(member->name, cause.text, error);
	}
	if (write->refusal.status != STATUS_OK)
		return refuse_unavailable(member->name, write->refusal.text, error);
	if (agent_is_away(etcd->agent, write->since_ms))
		return refuse_unavailable(member->name, AGENT_IS_AWAY, error);
	/* After one time-out, refuse at once, or each write would hold its lock for one too. */
	if (member->has_timed_out && member->outage.status != STATUS_OK)
		return refuse_unavailable(member->name, member->outage.text, error);
	if (state_now_ms(state) >=
	    write->since_ms + most_wait_ms + write->box.bytes.size / SHARE_BYTES_PER_MS)
		return refuse_unavailable(member->name,
					  member->outage.status != STATUS_OK
						  ? member->outage.text
						  : "its turn with etcd did not come in time",
					  error);
	return true;
}

/* The share as the next group would find it, or NULL if that cannot be said, or sent, yet. */
static const struct share *share_to_follow(const struct etcd_stage *etcd,
					   const struct member *member)
{
	const struct share *share = share_of(etcd, member);
	const struct snapshot *outcome;

	if (!share || share->is_stale || !share_locks_foresee(etcd->locks, member->name, &outcome))
		return NULL;
	if (!outcome)
		return share;
	/* What those entries could make stale is judged once they are in memory. */
	LIST_EACH (link, &member->writes) {
		const struct commit *commit = write_at(link)->commit;

		if (commit->proposal || stored_edits_exist(&commit->transaction->stored) ||
		    handle_is_undercut(commit->handle, share->path, &etcd->state->now, outcome))
			return NULL;
	}
	return shares_find(outcome->shares, span_of(member->name));
}

static bool try_to_send(struct etcd_stage *etcd, struct member *member)
{
	const struct share *share = share_to_follow(etcd, member);

	/* A host that is known to be behind could only lose. */
	if (!share || member->known_sequence > share->position.sequence)
		return false;

	uint64_t until_ns = turns_take(&member->turns, etcd->agent->host, etcd->state->clock_ns());

	if (until_ns && (!etcd->wake_ns || until_ns < etcd->wake_ns))
		etcd->wake_ns = until_ns;
	return !until_ns && send_group(etcd, member, share);
}

bool etcd_stage_turn(struct etcd_stage *etcd, struct member *member)
{
	const struct share *share = share_of(etcd, member);
	struct group *group = member->group;
	struct error error;

	if (group && !group->is_taken && !share) {
		fail_group(group, group->job.number, "this host has left it meanwhile");
		return true;
	}
	LIST_EACH (link, &member->writes) {
		if (write_at(link)->is_encoding)
			continue;
		if (!may_go_on(write_at(link), member, share, &error)) {
			commit_end(write_at(link)->commit, &error);
			return true;
		}
		if (send_back_if_stale(write_at(link)->commit))
			return true;
		if (write_at(link)->needs_reports && !write_at(link)->has_asked) {
			ask_for_reports(write_at(link), member);
			return true;
		}
	}
	return !group && !list_empty(&member->writes) &&
	       agent_awaits_commit(etcd->agent, member->name) && try_to_send(etcd, member);
}

void etcd_stage_init(struct etcd_stage *etcd, struct commit_path *path)
{
	etcd->stage = (struct stage){ enter, leave, withdraw };
	path->stages[STAGE_ETCD] = &etcd->stage;
}
