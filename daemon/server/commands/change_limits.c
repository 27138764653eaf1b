/* Checks a whole change set against the limits on depth and on values per key. */
#include "daemon/server/commands/change_limits.h"

#include "daemon/model/scope.h"

#include <inttypes.h>

bool change_limits_check_depth(size_t depth, const struct limits *limits, struct error *error)
{
	return depth <= limits->path_depth ||
	       error_set(error, STATUS_LIMIT_EXCEEDED,
			 "a path would have more than %" PRIu64 " names (limits.path_depth)",
			 limits->path_depth);
}

bool change_limits_check(const struct changes *changes, const struct key *root,
			 const struct limits *limits, struct error *error)
{
	const char *counted = NULL;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];

		if (change->kind == CHANGE_ADD &&
		    !change_limits_check_depth(path_depth(change->path), limits, error))
			return false;
		if (!change->after || change->before || change->path == counted)
			continue;
		counted = change->path;

		const struct key *key = tree_find(root, counted);

		if (key && (key->value_count - scope_definition_count(key) > limits->key_values ||
			    scope_definition_count(key) > limits->key_values))
			return error_set(error, STATUS_LIMIT_EXCEEDED,
					 "%s would have more than %" PRIu64
					 " values (limits.key_values)",
					 counted, limits->key_values);
	}
	return true;
}
