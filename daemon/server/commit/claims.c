/* Keeps commits under way from ending one stored change, taking one name or passing a quota. */
#include "daemon/server/commit/claims.h"

#include "daemon/server/state.h"

#include <inttypes.h>

static const struct stored_edits *edits_at(const struct link *claim)
{
	return &CONTAINER_OF(claim, struct commit, claim)->transaction->stored;
}

static bool are_apart(const struct stored_edits *edits, const struct stored_edits *earlier,
		      const struct shares *shares, struct error *error)
{
	for (size_t i = 0; i < edits->ended_count; i++)
		for (size_t j = 0; j < earlier->ended_count; j++)
			if (edits->ended[i] == earlier->ended[j])
				return error_set(
					error, STATUS_PATH_BUSY,
					edits->trial.step > TRIAL_BEGINS
						? "the trial is being undone or confirmed"
						: "the draft is being committed or dropped");
	EACH_STORED(item, edits->added)
	if (!stored_name_is_free(item->change, earlier->added, shares, error))
		return false;
	return true;
}

struct usage {
	uint64_t count, bytes, own_count, own_bytes;
};

/* Users go by name, since what is stored in a share counts on every host. */
static void count_stored(struct usage *usage, const struct stored_list *list, enum stored_kind kind,
			 const char *user)
{
	EACH_STORED(item, list)
	{
		if (item->change->kind != kind)
			continue;

		uint64_t bytes = stored_change_bytes(item->change);
		bool is_own = strcmp(item->change->author.user, user) == 0;

		usage->count++;
		usage->bytes += bytes;
		usage->own_count += is_own;
		usage->own_bytes += is_own ? bytes : 0;
	}
}

struct quota {
	uint64_t used, most;
	bool is_of_bytes, is_per_user, is_half;
};

static bool is_within(struct quota quota, const char *kind, struct error *error)
{
	uint64_t most = quota.is_half ? quota.most / 2 : quota.most;

	return quota.used <= most ||
	       error_set(error, STATUS_LIMIT_EXCEEDED,
			 "there would be more than %" PRIu64 " %s%ss%s (%slimits.%s%s%s)", most,
			 quota.is_of_bytes ? "bytes of " : "", kind,
			 quota.is_per_user ? " of this user" : "", quota.is_half ? "half of " : "",
			 kind, quota.is_of_bytes ? "_bytes" : "s",
			 quota.is_per_user ? "_per_user" : "");
}

static bool has_room(const struct link *claims, const struct state *state,
		     const struct commit *commit, enum stored_kind kind, struct error *error)
{
	const struct stored_list *added = commit->transaction->stored.added;
	const struct limits *limits = &state->config.limits;
	const char *user = commit->transaction->author.user;
	/* Ordinary users cannot take so much that an administrator has no room. */
	bool is_ordinary = commit->requester && !commit->requester->credentials->administrator;
	struct usage used = { 0 };
	struct usage most = { limits->drafts, limits->draft_bytes, limits->drafts_per_user,
			      limits->draft_bytes_per_user };

	if (stored_list_count(added, kind) == 0)
		return true;
	if (kind == STORED_TRIAL)
		most = (struct usage){ limits->trials, limits->trial_bytes, limits->trials_per_user,
				       limits->trial_bytes_per_user };
	count_stored(&used, state->now.stored, kind, user);
	count_stored(&used, added, kind, user);
	LIST_EACH (claim, claims)
		count_stored(&used, edits_at(claim)->added, kind, user);

	const struct quota quotas[] = {
		{ used.own_count, most.own_count, .is_per_user = true },
		{ used.own_bytes, most.own_bytes, .is_of_bytes = true, .is_per_user = true },
		{ used.count, most.count, .is_half = is_ordinary },
		{ used.bytes, most.bytes, .is_of_bytes = true, .is_half = is_ordinary },
	};

	for (size_t i = 0; i < COUNT_OF(quotas); i++)
		if ((is_ordinary || !quotas[i].is_per_user) &&
		    !is_within(quotas[i], stored_kind_name(kind), error))
			return false;
	return true;
}

bool claims_admit(struct link *claims, const struct state *state, struct commit *commit,
		  struct error *error)
{
	const struct stored_edits *edits = &commit->transaction->stored;
	const struct share *home;

	if (!stored_edits_exist(edits))
		return true;
	if (!snapshot_admit_stored(&state->now, commit->transaction, &home, error))
		return false;
	LIST_EACH (claim, claims)
		if (!are_apart(edits, edits_at(claim), state->now.shares, error))
			return false;
	if (!has_room(claims, state, commit, STORED_DRAFT, error) ||
	    !has_room(claims, state, commit, STORED_TRIAL, error))
		return false;
	if (!commit->is_dry_run)
		list_append(claims, &commit->claim);
	return true;
}
