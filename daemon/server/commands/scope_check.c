/* Applies the rules of scopes to a call's changes, with the rights of its user. */
#include "daemon/server/commands/scope_check.h"

#include "daemon/model/diff.h"
#include "daemon/server/commands/arguments.h"

struct scope_rules call_scope_rules(const struct call *call, const char *path)
{
	return (struct scope_rules){ call->snapshot->schema,
				     call_may(call, path, RIGHT_SECRETS) ? call->keyring : NULL };
}

bool call_may_redefine(struct call *call, const struct changes *changes)
{
	struct property old;

	for (size_t i = 0; changes->redefines && i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (change_is_definition(change) && change->before && change->after &&
		    definition_unpack(change->before, &old) &&
		    (old.attributes & ATTRIBUTE_SECURE) &&
		    !call_require(call, change->path, RIGHT_SECRETS))
			return false;
	}
	return true;
}

bool call_check_scopes(struct call *call, const struct key *before, const struct changes *changes,
		       const struct key *after)
{
	struct scope_rules rules = { call->snapshot->schema, call->keyring };

	return call_may_redefine(call, changes) &&
	       scopes_check(before, changes, after, &rules, &call->error);
}

static bool has_no_scoped_value(void *context, const char *path, const struct key *key)
{
	(void)context, (void)path;
	for (size_t i = 0; i < key->value_count; i++)
		if (key->values[i]->is_scoped)
			return false;
	return true;
}

bool call_check_copy(struct call *call, const struct key *before, const struct key *after,
		     const char *path)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	struct scope_rules rules = call_scope_rules(call, path);
	const struct key *old = tree_find(before, path), *new = tree_find(after, path);

	/* Most copies have nothing to do with scopes, and are not worth a diff. */
	if (!new || (!scope_find(after, path) && tree_walk(new, path, has_no_scoped_value, NULL)))
		return true;
	diff_keys(old, new, path, (struct diff_options){ 0 }, &changes);
	if (!call_check_scopes(call, before, &changes, after))
		return false;
	for (const struct change *change = changes.items; change < changes.items + changes.count;
	     change++)
		if (change->after && !scope_accepts(scope_find(after, change->path), &rules,
						    change->after, &call->error))
			return error_prefix(&call->error, "%s: %s: ", change->path,
					    value_name(change->after));
	return true;
}
