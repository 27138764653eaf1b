/*
 * A schema is one host's own, and its changes do not travel. One that renames a property or moves
 * a flag leaves every value as it is, and would part this host from the others unnoticed.
 */
#include "daemon/model/change/share_schema.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/value_text.h"

bool share_schema_agrees(const struct schema *schema, const struct property *mine,
			 const struct property *theirs, struct error *error)
{
	if (mine->syntax != theirs->syntax)
		return error_set(error, STATUS_INVALID_DATA,
				 "%s is defined as %s here, and as %s in the share", mine->name,
				 syntax_name(mine->syntax), syntax_name(theirs->syntax));
	if (mine->attributes != theirs->attributes || mine->user_type != theirs->user_type)
		return error_set(
			error, STATUS_INVALID_DATA,
			"%s has other attributes or another user type here than in the share",
			mine->name);
	for (size_t i = 0; i < theirs->flag_count; i++) {
		const struct flag *flag = NULL;
		const struct property *word =
			schema_property_named(schema, span_of(theirs->flags[i].name), &flag);

		if (word && (word != mine || !flag || flag->mask != theirs->flags[i].mask))
			return error_set(error, STATUS_INVALID_DATA,
					 "the flag %s of %s means something else here",
					 theirs->flags[i].name, mine->name);
	}
	return true;
}

struct comparison {
	const struct schema *present, *next;
	const struct share *share;
	struct error *error;
};

static bool keeps_flags(const struct schema *next, const struct property *present)
{
	const struct flag *flag = NULL;

	for (size_t i = 0; i < present->flag_count; i++)
		if (!schema_property_named(next, span_of(present->flags[i].name), &flag))
			return false;
	return true;
}

static bool keeps_meaning(const struct comparison *comparison, uint32_t id)
{
	const struct property *present = schema_property(comparison->present, id);
	const struct property *next = schema_property(comparison->next, id);

	if (present == next)
		return true;
	return present && next && keeps_flags(comparison->next, present) &&
	       schema_property_called(comparison->next, span_of(present->name)) == next &&
	       share_schema_agrees(comparison->next, next, present, comparison->error);
}

static bool compare_key(void *context, const char *path, const struct key *key)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	const struct comparison *comparison = context;

	for (size_t i = 0; i < key->value_count; i++) {
		const struct value *value = key->values[i];

		if (!value_is_global(value) || value_is_volatile(value) ||
		    keeps_meaning(comparison, value->id))
			continue;
		value_print_name(comparison->present, value, &name);
		return error_set(
			comparison->error, STATUS_INVALID_DATA,
			"%s: %s is in the share %s, and would mean something else here "
			"than on the other hosts; unset it before you change its definition",
			path, buffer_string(&name), comparison->share->name);
	}
	return true;
}

bool share_schema_admit(const struct snapshot *memory, const struct schema *next,
			struct error *error)
{
	EACH_SHARE (share, next ? memory->shares : NULL) {
		struct comparison comparison = { memory->schema, next, share, error };
		const struct key *top = tree_find(memory->tree, share->path);

		if (top && !tree_walk(top, share->path, compare_key, &comparison))
			return false;
	}
	return true;
}
