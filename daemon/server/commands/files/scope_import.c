/*
 * An export has the definitions of its scope, even if it holds only a key below that. What becomes
 * of them depends on where it lands:
 * - In a scope, the definitions there stay unless the imported key brings its own. A value whose
 *   name means something else there is refused later, by admission.
 * - Outside any, they go on the key that they came from, if that is being created above the
 *   target. Otherwise the target becomes the scope.
 */
#include "daemon/server/commands/files/scope_import.h"

#include "daemon/model/schema/convert.h"
#include "daemon/server/commands/call_policy.h"

static void place_definitions(const struct call *call, const struct key *file, struct key **root)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	const char *to = call->target.path.data;
	struct lineage lineage;
	size_t depth = 0;

	lineage_find(&lineage, file, call->destination.path.data);

	const struct key *scope = scope_of(&lineage, &depth);

	if (!scope)
		return;
	lineage_path(&lineage, depth, &path);
	if (path_below(path.data, to) && !tree_find(call->snapshot->tree, path.data))
		to = path.data;
	scope_share(tree_edit(root, to), scope);
}

void scope_import(struct call *call, const struct key *file, struct key **root)
{
	const char *from = call->destination.path.data, *to = call->target.path.data;
	const struct key *old = scope_find(call->snapshot->tree, to);
	struct conversion conversion = call_conversion(call);
	bool brings_definitions = key_is_scope(tree_find(file, from));

	if (!brings_definitions && old && old == tree_find(call->snapshot->tree, to))
		scope_share(tree_edit(root, to), old);
	if (!scope_find(*root, to))
		place_definitions(call, file, root);
	/* Plain attributes, from a file that knows no scope, take their meaning from the one here.
	 */
	if (brings_definitions || !scope_find(file, from))
		values_convert(root, to, &conversion);
}
