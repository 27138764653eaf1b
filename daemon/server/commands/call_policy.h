/* Admission on behalf of a call: with its user, its limits and its FORCE. These suit any thread. */
#pragma once

#include "daemon/model/change/admission.h"
#include "daemon/model/schema/convert.h"
#include "daemon/server/call.h"

struct policy call_policy(struct call *call, enum origin origin);

/* Of the call's transaction, which leads from memory to `after`. */
struct admission call_admission(struct call *call, const struct key *after, enum origin origin);

/* For a route that refuses everything at the first problem, and has no use for warnings. */
bool call_admit(struct call *call, const struct admission *admission);

/* The same for one value on the last key of the lineage, which is the call's target. */
bool call_admit_value(struct call *call, const struct lineage *lineage, const struct value *value);

struct conversion call_conversion(const struct call *call);
