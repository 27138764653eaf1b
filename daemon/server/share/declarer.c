/*
 * A declared share is first only put on the list, which closes its path to writes. The agent then
 * brings it from etcd (commands/share/share_declared.c). A start has done the first step itself,
 * before it took in MetaBase.xml.
 */
#include "daemon/server/share/declarer.h"

#include "daemon/base/log.h"
#include "daemon/server/state.h"
#include "daemon/share/keys.h"

static const uint64_t read_again_ms = 1000;

const struct declared_shares *declarer_shares(const struct declarer *declarer)
{
	return &declarer->state->config.shares;
}

/* The first share that lacks a key which its files hold, with those keys; or NULL. */
static struct share *next_with_new_keys(const struct state *state)
{
	EACH_SHARE (share, state->now.shares) {
		const struct declared_share *declared =
			declared_shares_find(&state->config.shares, share->name);
		CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
		struct error unused;

		if (!declared || !share_keys_open(&keys, share, state->keyring, &unused))
			continue;

		CLEANUP(share_release) struct share *next = share_copy(share);

		share_keys_add_all(&keys, buffer_span(&declared->keys.bundle));
		share_keys_store(&keys, next, state->keyring);
		if (!value_equal(next->key, share->key))
			return share_ref(next);
	}
	return NULL;
}

static struct share *next_step(const struct state *state)
{
	struct shares *declared = declared_shares_list(&state->config.shares);
	struct share *next = shares_next_declared(state->now.shares, declared, state->keyring);

	shares_unref(declared);
	return next ? next : next_with_new_keys(state);
}

static void settle(struct declarer *declarer)
{
	void (*settled)(void *context) = declarer->settled;

	share_lock_release(declarer->locks, &declarer->lock);
	declarer->is_busy = false;
	declarer->settled = NULL;
	if (settled)
		settled(declarer->context);
}

static void take_step(struct share_lock *lock, const struct error *error);

static void committed(struct commit *commit, const struct error *error)
{
	struct declarer *declarer = CONTAINER_OF(commit, struct declarer, commit);

	if (error)
		log_event(EVENT_CONFIG_WARNING, "the share %s is not as it is declared: %s",
			  commit->transaction->share->name, error->text);
	commit_deinit(declarer->state, commit);
	declarer->agent->lacks_list = true;
	take_step(&declarer->lock, error);
}

static void take_step(struct share_lock *lock, const struct error *error)
{
	struct declarer *declarer = CONTAINER_OF(lock, struct declarer, lock);
	struct share *next = error || declarer->state->stopping ? NULL : next_step(declarer->state);
	struct error unused;

	if (!next) {
		settle(declarer);
		return;
	}
	declarer->commit = (struct commit){
		.transaction = transaction_new(ROUTE_SHARE, &declarer->state->self, NULL),
		.is_forced = true,
		.is_from_share = true,
		.done = committed,
	};
	declarer->commit.transaction->share = next;
	/* No stage refuses a forced commit from a share, unless the daemon is stopping. */
	commit_submit(declarer->path, &declarer->commit, &unused);
}

void declarer_review(struct declarer *declarer, void (*settled)(void *context), void *context)
{
	if (settled) {
		declarer->settled = settled;
		declarer->context = context;
	}
	if (declarer->is_busy)
		return;
	declarer->is_busy = true;
	declarer->lock.ended_wait = take_step;
	share_lock_request(declarer->locks, &declarer->lock);
}

static void read_keys(struct job *job)
{
	struct declared_share *unread = &CONTAINER_OF(job, struct declarer, reading)->unread;

	declared_keys_read(&unread->keys, buffer_span(&unread->key_files));
}

static void take_keys(struct job *job)
{
	struct declarer *declarer = CONTAINER_OF(job, struct declarer, reading);
	struct declared_share *unread = &declarer->unread;
	struct declared_share *declared =
		declared_shares_find(&declarer->state->config.shares, unread->name);

	/* A reload may have named other files meanwhile. */
	if (declared && !declarer->state->stopping &&
	    span_equal(buffer_span(&declared->key_files), buffer_span(&unread->key_files))) {
		struct declared_keys old = declared->keys;

		declared->keys = unread->keys;
		unread->keys = old;
		declarer->agent->lacks_list |= declared->keys.bundle.size != old.bundle.size;
		declarer_review(declarer, NULL, NULL);
	}
	declared_share_deinit(unread);
}

void declarer_turn(struct declarer *declarer)
{
	struct state *state = declarer->state;
	const struct declared_shares *all = &state->config.shares;

	for (size_t i = 0; i < all->count && !*declarer->unread.name && !state->stopping; i++) {
		size_t index = (declarer->next_unread + i) % all->count;
		const struct declared_share *share = &all->items[index];

		if (share->keys.failure.status == STATUS_OK)
			continue;
		if (state_now_ms(state) < declarer->read_ms) {
			state_wake_at_ms(state, declarer->read_ms);
			return;
		}
		declarer->next_unread = index + 1;
		declarer->read_ms = state_now_ms(state) + read_again_ms;
		memcpy(declarer->unread.name, share->name, SHARE_NAME_BYTES);
		buffer_append(&declarer->unread.key_files, share->key_files.data,
			      share->key_files.size);
		declarer->reading = (struct job){ .run = read_keys, .done = take_keys };
		state->submit(state, WORKER_BULK, &declarer->reading);
		return;
	}
}
