/* Sets values in a write handle's draft, and charges its user for them. */
#include "daemon/server/commands/draft.h"

#include "daemon/model/change_limits.h"
#include "daemon/server/commands/arguments.h"

bool draft_charge(struct call *call, struct handle *handle, uint64_t bytes)
{
	if (handle->bytes + bytes > call->limits->transaction_bytes)
		return change_limits_refuse_size(call->limits, &call->error);
	if (!session_charge(call->session, bytes, &call->error))
		return false;
	handle->bytes += bytes;
	return true;
}

bool draft_set(struct call *call, const struct target *target, const struct value *value)
{
	struct handle *handle = target->handle;
	const struct key *committed = tree_find(call->snapshot->tree, target->path.data);
	const struct value *current = key_slot(tree_find(handle->root, target->path.data), value);
	/* A value that the draft itself set has been charged for. */
	uint64_t paid =
		committed && key_slot(committed, value) == current ? 0 : value_weight(current);

	if (!value_is_volatile(value))
		share_aim_add(&handle->aim,
			      shares_containing(call->snapshot->shares, target->path.data));
	if (value_equal(current, value))
		return true;
	if (value_weight(value) > paid && !draft_charge(call, handle, value_weight(value) - paid))
		return false;
	key_set(tree_edit(&handle->root, target->path.data), value);
	return true;
}

bool draft_may_copy(struct call *call, const struct value *value, const char *from)
{
	return !(value->attributes & ATTRIBUTE_SECURE) || call_require(call, from, RIGHT_SECRETS);
}
