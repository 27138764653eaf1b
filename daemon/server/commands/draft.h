/* What the commands that change a draft share. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/server/commands/assignment.h"

enum {
	QUICK_CHANGE_BYTES = 32 * 1024 /* a larger change set is worked out off the loop */
};

/* Counts `bytes` against the limits on a transaction and on its user. */
bool draft_charge(struct call *call, struct handle *handle, uint64_t bytes);

/* Sets a value on the target's key, which exists. */
bool draft_set(struct call *call, const struct target *target, const struct value *value);

/* Parses and admits the value first. */
bool draft_assign(struct call *call, const struct assignment *assignment);

/*
 * Ends a command that has changed much of a draft, which was `before`. Off the loop if need be, it
 * converts the values at the target if `settles`, has the changes admitted, and then replies. Until
 * then, and after a refusal, the draft is `before` again.
 */
typedef bool draft_reply(struct call *call, const struct changes *changes);
bool draft_review(struct call *call, struct handle *handle, const struct key *before, bool settles,
		  draft_reply *reply);

/* A user who could copy a secret could read the copy. */
bool draft_may_copy(struct call *call, const struct value *value, const char *from);
