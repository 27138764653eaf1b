/* Looks up each value that comes or goes in the tree that lacks it. */
#include "daemon/server/commands/change/fallbacks.h"

#include "daemon/server/commands/data/references.h"
#include "daemon/server/commands/steps.h"

/* False if the key has nothing in the value's place. */
static bool render_fallback(struct call *call, const struct change *change, const struct key *root)
{
	CLEANUP(value_release) struct value *made = NULL;
	CLEANUP(buffer_deinit) struct buffer origin_path = { 0 };
	const struct value *own = change_value(change);
	struct record record = { .path = change->path, .marks = MARK_DEFAULT };
	struct resolver resolver = call_resolver(call);
	struct lineage lineage;
	struct property room;
	size_t origin = 0;

	lineage_find(&lineage, root, change->path);
	if (!lineage.complete)
		return false;
	if ((record.value = lineage_inherit(&lineage, own->id, &origin))) {
		lineage_path(&lineage, origin, &origin_path);
		record.path = origin_path.data;
		record.marks = MARK_INHERITED;
		resolver.root = root;
		record_resolve(call, &resolver, &lineage, &record, &made);
	} else {
		const struct key *scope = scope_of(&lineage, NULL);
		const struct property *property =
			!own->is_scoped ? value_property(call->snapshot->schema, own, &room)
			: scope && scope_property(scope, own->id, &room) ? &room
									 : NULL;

		record.value = made = property ? property_default(property) : NULL;
	}
	if (!record.value)
		return false;
	resp_array(call->out, 2);
	resp_string(call->out, change->path);
	render_record(call, record);
	return true;
}

bool entry_fallbacks(struct call *call, const struct key *after)
{
	const struct changes *changes = &call->commit.transaction->changes;
	uint64_t show = DEFAULT_SHOW;

	if (!option_number(call, OPTION_SHOW, &show))
		return false;
	resp_string(call->out, "fallbacks");

	size_t start = call->out->size, count = 0;

	for (size_t i = 0; after && i < changes->count && i < show; i++) {
		const struct change *change = &changes->items[i];
		size_t size = call->out->size;

		if (change->kind != CHANGE_VALUE || change_value(change)->kind != VALUE_PROPERTY ||
		    (change->before && change->after) ||
		    !call_may(call, change->path, RIGHT_READ) ||
		    !render_fallback(call, change, change->after ? call->snapshot->tree : after))
			continue;
		if (call->out->size + KIB > call->limits->output_bytes) {
			buffer_truncate(call->out, size);
			break;
		}
		count++;
	}
	resp_wrap_array(call->out, start, count);
	return true;
}
