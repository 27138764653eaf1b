/* What the commands that change a draft share. */
#pragma once

#include "daemon/server/call.h"

/* Counts `bytes` against the limits on a transaction and on its user. */
bool draft_charge(struct call *call, struct handle *handle, uint64_t bytes);

/* Sets a value on the target's key, which exists. */
bool draft_set(struct call *call, const struct target *target, const struct value *value);

/* A user who could copy a secret could read the copy. */
bool draft_may_copy(struct call *call, const struct value *value, const char *from);
