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
				return error_set(error, STATUS_PATH_BUSY,
						 "the draft is being committed or dropped");
	EACH_STORED(item, edits->added)
	if (!stored_name_is_free(item->change, earlier->added, shares, error))
		return false;
	return true;
}

struct usage {
	uint64_t count, bytes, own_count, own_bytes;
};

/* Users go by name, since a draft in a share counts on every host. */
static void count_drafts(struct usage *usage, const struct stored_list *list, const char *user)
{
	EACH_STORED(item, list)
	{
		uint64_t bytes = stored_change_bytes(item->change);
		bool is_own = strcmp(item->change->author.user, user) == 0;

		if (item->change->kind != STORED_DRAFT)
			continue;
		usage->count++;
		usage->bytes += bytes;
		usage->own_count += is_own;
		usage->own_bytes += is_own ? bytes : 0;
	}
}

static bool is_within(uint64_t used, uint64_t most, const char *what, const char *limit,
		      struct error *error)
{
	return used <= most ||
	       error_set(error, STATUS_LIMIT_EXCEEDED,
			 "there would be more than %" PRIu64 " %s (%s)", most, what, limit);
}

static bool has_room(const struct link *claims, const struct state *state,
		     const struct commit *commit, struct error *error)
{
	const struct limits *limits = &state->config.limits;
	const char *user = commit->transaction->author.user;
	struct usage usage = { 0 };

	count_drafts(&usage, state->now.stored, user);
	count_drafts(&usage, commit->transaction->stored.added, user);
	LIST_EACH (claim, claims)
		count_drafts(&usage, edits_at(claim)->added, user);
	if (!commit->requester || commit->requester->credentials->administrator)
		return is_within(usage.count, limits->drafts, "drafts", "limits.drafts", error) &&
		       is_within(usage.bytes, limits->draft_bytes, "bytes of drafts",
				 "limits.draft_bytes", error);
	/* Ordinary users cannot take so much that an administrator has no room. */
	return is_within(usage.own_count, limits->drafts_per_user, "drafts of this user",
			 "limits.drafts_per_user", error) &&
	       is_within(usage.own_bytes, limits->draft_bytes_per_user,
			 "bytes of drafts of this user", "limits.draft_bytes_per_user", error) &&
	       is_within(usage.count, limits->drafts / 2, "drafts", "half of limits.drafts",
			 error) &&
	       is_within(usage.bytes, limits->draft_bytes / 2, "bytes of drafts",
			 "half of limits.draft_bytes", error);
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
	if (stored_list_count(edits->added, STORED_DRAFT) > 0 &&
	    !has_room(claims, state, commit, error))
		return false;
	if (!commit->is_dry_run)
		list_append(claims, &commit->claim);
	return true;
}
