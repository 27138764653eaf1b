/* Plans the transaction that undoes a trial. It does no I/O, and suits any thread. */
#pragma once

#include "daemon/model/change/policy.h"

/*
 * Fills in the transaction, and has it admitted. What later changes have made impossible to undo
 * stays, and `warnings` says why. False, with the error, if nothing can be done for now.
 */
bool trial_plan_undo(struct transaction *transaction, const struct stored_item *item,
		     const struct snapshot *before, const struct policy *policy,
		     struct problems *warnings, struct error *error);

/* The same for the daemon, which gives the transaction this cause as its message. */
struct transaction *trial_plan_expiry(const struct stored_item *item, const struct snapshot *before,
				      const struct policy *policy, const struct author *self,
				      const char *cause, struct problems *warnings,
				      struct error *error);

#define TRIAL_TIME_IS_UP "its time is up"

/* Tells the event log of such a transaction, once it is committed. */
void trial_log_expiry(const struct transaction *transaction, const struct problems *warnings);
