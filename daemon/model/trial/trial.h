/*
 * A trial is a stored change that has been committed, and is undone at its deadline. It has one
 * change for each *slot* that is still on trial: a value, or a key's presence or spelling.
 *
 * Trials of one slot form a stack, in the order of their ranks. Each has the value that the one
 * below it left, so the lowest has the original. Nothing here does I/O, and it suits any thread.
 */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/model/trial/slots.h"

enum {
	TRIAL_MOST_SECONDS = 365 * 24 * 3600
};

/*
 * Makes a transaction that was admitted against `before` a trial, unless there is nothing to undo.
 * `rewritten` is as in struct written_shares.
 */
bool trial_begin(struct transaction *transaction, const struct snapshot *before,
		 const struct key *rewritten, uint64_t seconds, uint64_t now, struct error *error);

/* Has the transaction end the trial, by that step. */
void trial_note_end(struct transaction *transaction, const struct stored_item *item,
		    enum trial_step step);

bool trial_is_below(const struct stored_change *lower, const struct stored_change *upper);

/* Whether a change at or above the key tells on what is in force there. */
bool change_reaches_key(const struct change *change, const struct key *tree, const char *key);
