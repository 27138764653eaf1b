/* A stand-in is an unknown attribute whose text is the index of the value that it stands for. */
#include "daemon/share/survivors.h"

#include "daemon/base/memory.h"

#include <ctype.h>
#include <inttypes.h>

void survivors_deinit(struct survivors *survivors)
{
	for (size_t i = 0; i < survivors->count; i++) {
		value_unref(survivors->items[i].value);
		schema_unref(survivors->items[i].schema);
	}
	free(survivors->items);
}

/* False for a value that needs no definition from this host. */
static bool name_slot(const struct schema *theirs, const struct value *value, struct buffer *name)
{
	const struct property *property = schema_property(theirs, value->id);

	if (value->kind == VALUE_UNKNOWN) {
		buffer_printf(name, "?%s", value->data);
	} else if (!value_is_global(value)) {
		return false;
	} else if (!property) {
		buffer_printf(name, "#%" PRIu32, value->id);
	} else {
		for (const char *at = property->name; *at; at++)
			buffer_printf(name, "%c", tolower((unsigned char)*at));
	}
	return true;
}

struct value *survivors_stand_in(struct survivors *survivors, const struct schema *theirs,
				 const struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer data = { 0 };

	if (!name_slot(theirs, value, &data))
		return NULL;
	buffer_append(&data, "", 1);
	buffer_append(&data, &survivors->count, sizeof(survivors->count));
	survivors->items =
		memory_extend(survivors->items, survivors->count, sizeof(*survivors->items));
	survivors->items[survivors->count++] =
		(struct deferred_value){ value_ref(value), schema_ref(theirs) };
	return value_new((struct value_header){ .kind = VALUE_UNKNOWN }, buffer_span(&data));
}

struct replacement {
	const struct survivors *survivors;
	struct translation *translation;
	struct key **root;
	struct error *error;
};

static bool replace_stand_ins(void *context, const char *path, const struct key *key)
{
	const struct replacement *replacement = context;
	struct changes removals = { 0 }, additions = { 0 };
	bool has_failed = false;

	for (size_t i = 0; i < key->value_count && !has_failed; i++) {
		struct value *stand_in = key->values[i];
		size_t index;

		if (stand_in->kind != VALUE_UNKNOWN)
			continue;
		memcpy(&index, stand_in->data + stand_in->size - sizeof(index), sizeof(index));

		const struct deferred_value *deferred = &replacement->survivors->items[index];
		CLEANUP(value_release)
		struct value *value = translate_value(replacement->translation, deferred->schema,
						      deferred->value, replacement->error);

		has_failed = !value;
		changes_add(&removals, (struct change){ .path = path, .before = stand_in });
		if (value)
			changes_add(&additions, (struct change){ .path = path, .after = value });
	}
	changes_apply(&removals, replacement->root, 0, 0);
	changes_apply(&additions, replacement->root, 0, 0);
	changes_deinit(&removals);
	changes_deinit(&additions);
	return !has_failed || error_prefix(replacement->error, "%s: ", path);
}

bool survivors_translate(const struct survivors *survivors, struct translation *translation,
			 struct key **root, const char *path, struct error *error)
{
	CLEANUP(key_release) struct key *folded = key_ref(*root);

	return tree_walk(tree_find(folded, path), path, replace_stand_ins,
			 &(struct replacement){ survivors, translation, root, error });
}
