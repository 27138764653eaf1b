/* What the commands that change a working copy share. */
#pragma once

#include "daemon/server/call.h"
#include "daemon/server/commands/data/assignment.h"

enum {
	QUICK_CHANGE_BYTES = 32 * 1024, /* a larger change set is worked out off the loop */
	KEY_BYTES = 64,			/* about what a key takes in memory, beside its path */
};

/* Counts `bytes` against the limits on a transaction and on its user. */
bool working_copy_charge(struct call *call, struct handle *handle, uint64_t bytes);
bool working_copy_charge_path(struct call *call,
			      const struct target *target); /* its missing keys */

/* Sets a value on the target's key, which exists. */
bool working_copy_set(struct call *call, const struct target *target, const struct value *value);

/* Adds the target's key and its parents, as far as they are missing. */
bool working_copy_make_key(struct call *call, const struct target *target);

/* Before a command copies anything from its target to its destination. */
bool working_copy_note_copy(struct call *call);

/* Adds to the call's transaction what a diff of the working copy cannot show. */
void working_copy_add_notes(struct call *call, const struct handle *handle);

/* Parses the value first, and has it admitted unless that is left to a CHANGE. */
bool working_copy_assign(struct call *call, const struct assignment *assignment);

/*
 * Ends a command that has changed much of a working copy, which was `before`. Off the loop if need
 * be, it converts the values at the target if `settles`, has the changes admitted, and then
 * replies. Until then, and after a refusal, the working copy is `before` again.
 */
typedef bool working_copy_reply(struct call *call, const struct changes *changes);
bool working_copy_review(struct call *call, struct handle *handle, const struct key *before,
			 bool settles, working_copy_reply *reply);

/* A user who could copy a secret could read the copy. */
bool working_copy_may_copy(struct call *call, const struct value *value, const char *from);

/*
 * With KEEPSECRETS, refuses a copy to a key that is there already if it would set a secret at or
 * below that key. Such a secret is another environment's, and no plan would show what it is.
 */
bool copy_keeps_secrets(struct call *call, const struct key *before, const struct key *after,
			const char *path);
