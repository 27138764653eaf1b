/* Checks a whole change set against the limits on size, on depth and on values per key. */
#include "daemon/model/change_limits.h"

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

bool change_limits_refuse_size(const struct limits *limits, struct error *error)
{
	return error_set(error, STATUS_LIMIT_EXCEEDED,
			 "the transaction changes more than %" PRIu64
			 " bytes (limits.transaction_bytes)",
			 limits->transaction_bytes);
}

bool change_limits_check_size(const struct changes *changes, uint64_t size, bool administrator,
			      const struct limits *limits, struct error *error)
{
	/* Other users cannot fill it so far that the administrator has no room. */
	uint64_t room = administrator ? limits->file_bytes : limits->file_bytes / 2;

	if (changes->bytes > limits->transaction_bytes)
		return change_limits_refuse_size(limits, error);
	return changes->growth <= 0 || size + (uint64_t)changes->growth <= room ||
	       error_set(error, STATUS_LIMIT_EXCEEDED,
			 "the metabase would hold more than %" PRIu64
			 " bytes (%slimits.file_bytes)",
			 room, administrator ? "" : "half of ");
}
