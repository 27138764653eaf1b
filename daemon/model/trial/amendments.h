/*
 * What a transaction does to trials that go on. Its writer works that out, and the transaction
 * carries it as amendments (stored_change.h). So a replay and other hosts need no rules of their
 * own, and two transactions can amend one trial at once.
 */
#pragma once

#include "daemon/model/change/policy.h"

/* One amendment while it is made. The caller fills in the trial, and zeroes the rest. */
struct amending {
	const struct stored_change *trial;
	struct stored_change *amendment;
};

/* Gives it a change of `source`, which is older than its own. False if it cannot name that. */
bool amending_add(struct amending *amending, const struct stored_change *source,
		  struct change change);
void amending_finish(struct amending *amending, struct transaction *transaction);

/*
 * For any transaction but a trial's own: what it writes is no longer on trial, and what it moves
 * is so in its new place. `rewritten` is as in struct written_shares. For a write elsewhere, it
 * costs a look into the index. It leaves alone one that has its amendments already.
 */
void trials_follow(struct transaction *transaction, const struct snapshot *before,
		   const struct key *rewritten, const struct policy *policy);

/*
 * An editor's buffer may be older than a trial, and ask for the very value that is tried. This adds
 * to `rewritten` the differences from its base that hold in `after`, the result of their merge.
 */
void trials_note_edit(struct key **rewritten, const struct changes *differences,
		      const struct snapshot *before, const struct key *after,
		      const struct keyring *keyring);

/* Whether a write there may concern a trial, which can follow a move to any new key. */
bool trials_may_reach(const struct snapshot *before, const char *path);

/* Ends a trial and keeps its changes, which are then writes to those below it. */
void trial_confirm(struct transaction *transaction, const struct stored_item *item,
		   const struct snapshot *before);

/* Takes a subtree, which a share is replacing, off this host's own trials. */
void trials_give_way(struct stored_list **list, const struct share *share,
		     const struct schema *schema);
