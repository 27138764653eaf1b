/* Tells admission who asks, and turns its problems into a call's error. */
#include "daemon/server/commands/call_policy.h"

struct policy call_policy(struct call *call, enum origin origin)
{
	return (struct policy){ call->limits, call->keyring, call_requester(call), origin,
				call_has(call, OPTION_FORCE) };
}

struct admission call_admission(struct call *call, const struct key *after, enum origin origin)
{
	struct transaction *transaction = call->commit.transaction;

	return (struct admission){ .before = call->snapshot,
				   .changes = &transaction->changes,
				   .schema = transaction->schema,
				   .after = after,
				   .written = &call->commit.written,
				   .tree_bytes = call->tree_bytes,
				   .policy = call_policy(call, origin),
				   .results = call->state == CALL_OFFLOADED && !call->services->file
						      ? &transaction->results
						      : NULL };
}

bool call_admit(struct call *call, const struct admission *admission)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };

	return admit(admission, &problems) || problems_to_error(&problems, NULL, &call->error);
}

/* Room and shares are left to the commit, which may have more than this in it. */
bool call_admit_value(struct call *call, const struct lineage *lineage, const struct value *value)
{
	struct change change = {
		.path = call->target.path.data,
		.before = (struct value *)key_slot(lineage->keys[lineage->count - 1], value),
		.after = (struct value *)value,
	};
	struct snapshot before = { .tree = (struct key *)lineage->keys[0],
				   .schema = call->snapshot->schema };

	return value_equal(change.before, value) ||
	       call_admit(call, &(struct admission){ .before = &before,
						     .changes = &(struct changes){ .items = &change,
										   .count = 1 },
						     .lineage = lineage,
						     .policy = call_policy(call, ORIGIN_REQUEST) });
}

struct conversion call_conversion(const struct call *call)
{
	return (struct conversion){ call->snapshot->schema, call->keyring,
				    .may_unseal = call_has(call, OPTION_FORCE) };
}
