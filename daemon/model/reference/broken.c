/* Keeps the places where a result has failed, and asks whether it still does. */
#include "daemon/model/reference/broken.h"

#include "daemon/base/list.h"
#include "daemon/model/reference/results.h"
#include "daemon/model/reference/uses.h"

struct finding {
	struct result_search search;
	struct key *suspects;
};

static void suspect_if_failed(struct result_search *search, const struct result *result)
{
	struct finding *finding = CONTAINER_OF(search, struct finding, search);

	if (result->after.reference && result->after.resolution.failure &&
	    reference_is_broken(search->new, search->path.data, result->use->id))
		key_set(tree_make(&finding->suspects, search->path.data), result->use);
}

struct key *suspects_find(const struct snapshot *snapshot, const struct limits *limits)
{
	struct finding finding = { .search = { .before = snapshot,
					       .keyring = snapshot->keyring,
					       .limits = limits,
					       .judge = suspect_if_failed },
				   .suspects = key_new(span_of("")) };

	results_visit_all(&finding.search);
	return finding.suspects;
}

void suspects_update(struct key **suspects, const struct changes *results)
{
	for (size_t i = 0; !results_are_unlisted(results) && i < results->count; i++) {
		const struct change *result = &results->items[i];

		if (!result->after && !result->implied) {
			CLEANUP(value_release) struct value *use = use_new(result->before);

			key_set(tree_make(suspects, result->path), use);
		} else if (!result_is_shadow(result) && change_is_marked(*suspects, result)) {
			key_unset(tree_edit(suspects, result->path), change_value(result));
		}
	}
}

bool reference_is_broken(struct resolver resolver, const char *path, uint32_t id)
{
	CLEANUP(resolution_deinit) struct resolution resolution = { 0 };
	struct lineage lineage;

	lineage_find(&lineage, resolver.root, path);
	resolver.lists_lacks = true;
	if (!lineage.complete || !setting_resolve(&resolver, &lineage, id, &resolution) ||
	    !resolution.failure)
		return false;
	for (size_t i = 0; i < resolution.lack_count; i++)
		if (path_compare(resolution.lacks[i].path, path) != 0)
			return true;

	enum status status = resolution.failure->status;

	return status != STATUS_DATA_NOT_FOUND && status != STATUS_SEALED &&
	       status != STATUS_ACCESS_DENIED;
}
