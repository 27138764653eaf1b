/*
 * A commit to a share becomes an offer. Offers wait in order until the agent is free, and then go
 * to etcd as one group, with an entry for each, on condition that etcd's head is this host's.
 *
 *   - If etcd takes them, they are journaled in one batch, each with the position after it.
 *   - If another host was first, the agent brings its entries, and the offers are sent again. One
 *     whose lock those entries have overtaken gets CONFLICT, since it was made from older values.
 *   - If nobody can say, the writers get OUTCOME_UNKNOWN, and the group is forgotten. Should etcd
 *     have it after all, it comes back like any other host's. The condition keeps it from landing
 *     anywhere but next to the position that it was made for, so it is applied once at most.
 *
 * A write that changes nothing in the share has no entry, but is under the same condition.
 * Otherwise a host that is behind could acknowledge a value that another has already replaced.
 *
 * A local change of the schema or of a share's VOLATILE values needs no etcd, only the share lock.
 */
#include "daemon/server/share/share_gate.h"

#include "daemon/base/memory.h"
#include "daemon/server/handle.h"
#include "daemon/server/state.h"
#include "daemon/share/outgoing.h"

static const uint64_t most_wait_ms = 10000;
static const uint64_t long_wait_ms = 2000;
static const uint64_t quick_bytes = 32 * KIB;

struct offer {
	struct link link;
	struct share_gate *gate;
	struct commit *commit;
	void (*done)(struct commit *commit, const struct error *error); /* the writer's */
	uint64_t since_ms;

	struct share *share; /* as it was at first, and then as this entry would leave it */
	bool has_entry;
	struct entry_box box;
	struct job encoding;
	bool is_encoding;
	struct schema *schema;
	char host[SHARE_NAME_BYTES];
	struct error refusal;

	struct group *group;
	struct share_lock lock; /* of a local commit */
};

struct group {
	struct share_gate *gate;
	struct member *member;
	struct link offers;
	struct share_position base, first; /* before and after its first entry */
	size_t entry_count;
	uint64_t sent_ms;
	struct share_job job;
	bool is_taken; /* by etcd */
	struct share_lock lock;
};

static struct offer *offer_at(const struct link *link)
{
	return CONTAINER_OF(link, struct offer, link);
}

static struct state *state_of(const struct share_gate *gate)
{
	return gate->committer->state;
}

static const struct share *share_of(const struct share_gate *gate, const struct member *member)
{
	return shares_find(state_of(gate)->now.shares, span_of(member->name));
}

static void finish_offer(struct offer *offer, const struct error *error)
{
	struct commit *commit = offer->commit;
	struct error cause = error ? *error : (struct error){ 0 };

	commit->done = offer->done;
	list_remove(&offer->link);
	share_lock_release(offer->gate->locks, &offer->lock);
	share_unref(offer->share);
	schema_unref(offer->schema);
	buffer_deinit(&offer->box.bytes);
	free(offer);
	commit->done(commit, error ? &cause : NULL);
}

static bool is_current(const struct commit *commit, struct error *error)
{
	return !(handle_is_stale(commit->handle) || commit->is_unapproved) ||
	       error_set(error, STATUS_CONFLICT,
			 "another host has changed %s meanwhile; read it again, and repeat the "
			 "change",
			 commit->handle->path);
}

static void journaled_locally(struct commit *commit, const struct error *error)
{
	finish_offer(commit->offer, error);
}

static void commit_locally(struct share_lock *lock, const struct error *error)
{
	struct offer *offer = CONTAINER_OF(lock, struct offer, lock);

	if (error || !is_current(offer->commit, &offer->refusal)) {
		finish_offer(offer, error ? error : &offer->refusal);
		return;
	}
	offer->commit->done = journaled_locally;
	commit_enqueue(offer->gate->committer, offer->commit);
}

static enum gate_answer ask(struct commit_gate *base, struct commit *commit, struct error *unused)
{
	struct share_gate *gate = CONTAINER_OF(base, struct share_gate, gate);
	const struct transaction *transaction = commit->transaction;
	const struct state *state = state_of(gate);
	struct share_reach reach;
	struct error error;

	(void)unused;
	if (!transaction || commit->is_from_share)
		return GATE_OPEN;
	/* It has passed this once, and its locks have kept any share from coming since. */
	shares_admit(state->now.shares, &transaction->changes, transaction->schema, &reach, &error);

	const struct share *share = reach.share;

	if (!share && commit->written.share) /* which this host may have left since */
		share = shares_find(state->now.shares, span_of(commit->written.share->name));

	if (!share && !reach.sets_volatile && !transaction->schema)
		return GATE_OPEN;

	struct offer *offer = commit->offer = NEW(struct offer);

	offer->gate = gate;
	offer->commit = commit;
	offer->done = commit->done;
	offer->since_ms = uv_now(state->loop);
	offer->share = share_ref(share);
	offer->has_entry = reach.share;
	offer->lock.ended_wait = commit_locally;
	if (share)
		list_append(&member_named(gate->members, share->name)->offers, &offer->link);
	else
		share_lock_request(gate->locks, &offer->lock);
	*gate->locks->changed = true;
	return GATE_HOLDS;
}

static void end_group(struct group *group)
{
	group->member->group = NULL;
	share_lock_release(group->gate->locks, &group->lock);
	share_job_deinit(&group->job);
	free(group);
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
	struct link offers;

	error_format(&unknown, STATUS_OUTCOME_UNKNOWN,
		     "the change may or may not be in the share %s, and if so will arrive here: %s",
		     name, cause);
	refuse_unavailable(name, cause, &unavailable);
	list_init(&offers);
	list_splice(&offers, &group->offers);
	end_group(group);
	for (struct link *link; (link = list_take(&offers));)
		finish_offer(offer_at(link),
			     may_be_taken && offer_at(link)->has_entry ? &unknown : &unavailable);
}

/* They are in one batch, so either all have this error or none. */
static void journaled(struct commit *commit, const struct error *error)
{
	struct offer *offer = commit->offer;
	struct group *group = offer->group;
	struct error unknown;

	if (error)
		error_format(&unknown, STATUS_OUTCOME_UNKNOWN,
			     "etcd has the change, and it will arrive here once the disk works: %s",
			     error->text);
	list_remove(&offer->link);
	if (list_empty(&group->offers))
		end_group(group);
	finish_offer(offer, error ? &unknown : NULL);
}

static void journal_group(struct share_lock *lock, const struct error *error)
{
	struct group *group = CONTAINER_OF(lock, struct group, lock);
	const struct share *share = share_of(group->gate, group->member);

	if (error || !share || !share_same_position(&share->position, &group->base)) {
		fail_group(group, true, error ? error->text : "this host has moved on meanwhile");
		return;
	}
	LIST_EACH (link, &group->offers) {
		struct offer *offer = offer_at(link);
		struct transaction *transaction = offer->commit->transaction;

		transaction->share = share_ref(offer->share);
		transaction->host = memory_string(span_of(offer->host));
		offer->group = group;
		offer->commit->done = journaled;
		commit_enqueue(group->gate->committer, offer->commit);
	}
}

/* For one without an entry, now that this host is known to be up to date. */
static void settle(struct offer *offer)
{
	const struct transaction *transaction = offer->commit->transaction;

	if (transaction_changes_anything(transaction) || transaction->edit.serial)
		share_lock_request(offer->gate->locks, &offer->lock);
	else
		finish_offer(offer, NULL);
}

static void note_taken(struct group *group)
{
	struct link settled;

	group->is_taken = true;
	share_job_deinit(&group->job);
	member_note_head(group->member, group->gate->agent, 0);
	list_init(&settled);
	LIST_EACH_SAFE (link, &group->offers) {
		if (offer_at(link)->has_entry)
			continue;
		list_remove(link);
		list_append(&settled, link);
	}
	if (list_empty(&group->offers))
		end_group(group);
	else
		share_lock_request(group->gate->locks, &group->lock);
	for (struct link *link; (link = list_take(&settled));)
		settle(offer_at(link));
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
		list_splice(&group->offers, &member->offers);
		list_splice(&member->offers, &group->offers);
		end_group(group);
	} else {
		member->has_timed_out =
			uv_now(state_of(group->gate)->loop) >= group->sent_ms + long_wait_ms;
		fail_group(group, verdict == VERDICT_UNKNOWN, sentence);
	}
}

bool share_gate_recognise(struct member *member, const struct share_position *next)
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
	struct offer *offer = CONTAINER_OF(job, struct offer, encoding);
	const struct keyring *keyring = state_of(offer->gate)->keyring;

	if (share_keys_open(&keys, offer->share, keyring, &offer->refusal))
		outgoing_entry(&(struct outgoing){ offer->share, &keys, offer->schema, keyring,
						   offer->host },
			       offer->commit->transaction, &offer->box);
}

static void encoded(struct job *job)
{
	struct offer *offer = CONTAINER_OF(job, struct offer, encoding);

	offer->is_encoding = false;
	*offer->gate->locks->changed = true;
	if (state_of(offer->gate)->stopping) /* the loop may have had its last turn */
		finish_offer(offer,
			     &(struct error){ STATUS_SHUTTING_DOWN, "the daemon is stopping" });
}

/* That waits for the agent, which alone knows the host's name. */
static bool make_ready(struct offer *offer)
{
	struct state *state = state_of(offer->gate);

	if (offer->has_entry && !offer->schema) {
		offer->schema = schema_ref(state->now.schema);
		memcpy(offer->host, offer->gate->agent->host, SHARE_NAME_BYTES);
		offer->encoding.run = encode;
		offer->encoding.done = encoded;
		offer->is_encoding = offer->commit->transaction->changes.bytes > quick_bytes;
		if (offer->is_encoding)
			worker_submit(&state->workers[WORKER_QUERIES], &offer->encoding);
		else
			encode(&offer->encoding);
	}
	return !offer->is_encoding && offer->refusal.status == STATUS_OK;
}

/* While commits are paused, the commit path refuses a hand edit and keeps the rest of its batch. */
static bool must_go_alone(const struct offer *offer)
{
	return offer->commit->cannot_wait || offer->box.bytes.size > SHARE_MOST_GROUP_BYTES;
}

static void add_to_group(struct group *group, struct offer *offer, const struct share *share,
			 const struct share_keys *keys, struct share_position *position)
{
	list_remove(&offer->link);
	list_append(&group->offers, &offer->link);
	if (!offer->has_entry)
		return;
	entry_write(keys, position, &offer->box, &group->job.records);
	share_unref(offer->share);
	offer->share = share_copy(share);
	offer->share->position = *position;
	if (group->entry_count++ == 0)
		group->first = *position;
}

static bool send_group(struct share_gate *gate, struct member *member, const struct share *share)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	struct offer *first = offer_at(member->offers.next);
	struct share_position position = share->position;

	if (!make_ready(first) ||
	    !share_keys_open(&keys, share, state_of(gate)->keyring, &first->refusal))
		return !first->is_encoding;

	struct group *group = member->group = NEW(struct group);

	*group = (struct group){
		.gate = gate,
		.member = member,
		.base = position,
		.sent_ms = uv_now(state_of(gate)->loop),
		.job = { .kind = "commit",
			 .share = member->name,
			 .is_commit = true,
			 .done = take_verdict },
		.lock = { .share = member->name, .ended_wait = journal_group },
	};
	list_init(&group->offers);
	add_to_group(group, first, share, &keys, &position);
	LIST_EACH_SAFE (link, &member->offers) {
		if (must_go_alone(first) || group->entry_count == SHARE_MOST_GROUPED ||
		    group->job.records.size > SHARE_MOST_GROUP_BYTES ||
		    !make_ready(offer_at(link)) || must_go_alone(offer_at(link)))
			break;
		add_to_group(group, offer_at(link), share, &keys, &position);
	}
	head_write(&keys, &group->base, &group->job.mine);
	head_write(&keys, &position, &group->job.head);
	agent_submit(gate->agent, &group->job);
	return true;
}

static bool may_go_on(const struct offer *offer, const struct member *member,
		      const struct share *share, struct error *error)
{
	const struct share_gate *gate = offer->gate;
	const struct state *state = state_of(gate);
	struct error cause = member->obstacle;

	if (state->stopping)
		return error_set(error, STATUS_SHUTTING_DOWN, "the daemon is stopping");
	if (!share || !share_same_id(&share->position, &offer->share->position))
		return refuse_unavailable(member->name, "this host has left it meanwhile", error);
	if (share->freeze)
		share_explain_freeze(share, &cause);
	if (cause.status != STATUS_OK) {
		error_format_prefix(&cause,
				    share->freeze ? "it is frozen: " : "it has stopped here: ");
		return refuse_unavailable(member->name, cause.text, error);
	}
	if (offer->refusal.status != STATUS_OK)
		return refuse_unavailable(member->name, offer->refusal.text, error);
	if (agent_is_away(gate->agent, offer->since_ms))
		return refuse_unavailable(member->name, AGENT_IS_AWAY, error);
	/* Each would hold its lock for as long, and with that the keys above the share. */
	if (member->has_timed_out && member->outage.status != STATUS_OK)
		return refuse_unavailable(member->name, member->outage.text, error);
	if (uv_now(state->loop) >=
	    offer->since_ms + most_wait_ms + offer->box.bytes.size / SHARE_BYTES_PER_MS)
		return refuse_unavailable(member->name,
					  member->outage.status != STATUS_OK
						  ? member->outage.text
						  : "its turn with etcd did not come in time",
					  error);
	return is_current(offer->commit, error);
}

bool share_gate_turn(struct share_gate *gate, struct member *member)
{
	const struct share *share = share_of(gate, member);
	struct group *group = member->group;
	struct error error;

	if (group && !group->is_taken && !share) {
		fail_group(group, group->job.number, "this host has left it meanwhile");
		return true;
	}
	LIST_EACH (link, &member->offers) {
		if (!offer_at(link)->is_encoding &&
		    !may_go_on(offer_at(link), member, share, &error)) {
			finish_offer(offer_at(link), &error);
			return true;
		}
	}
	return !group && !list_empty(&member->offers) && share && !share->is_stale &&
	       agent_awaits_commit(gate->agent, member->name) &&
	       !share_locks_concern(gate->locks, member->name) && send_group(gate, member, share);
}

void share_gate_init(struct share_gate *gate)
{
	gate->gate.ask = ask;
	gate->committer->share_gate = &gate->gate;
}
