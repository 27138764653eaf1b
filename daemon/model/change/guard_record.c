/* What a guard sees of the tree, and lists of guards. */
#include "daemon/model/change/guard_record.h"

#include "daemon/base/memory.h"
#include "daemon/model/reference/results.h"

struct guard_record guard_record_copy(const struct guard_record *record)
{
	struct guard_record copy = *record;

	copy.name = record->name ? memory_string(span_of(record->name)) : NULL;
	copy.path = memory_string(span_of(record->path));
	copy.key = memory_string(span_of(record->key));
	return copy;
}

void guard_record_deinit(struct guard_record *record)
{
	free(record->name);
	free(record->path);
	free(record->key);
}

void guard_record_describe(const struct guard_record *record, struct buffer *out)
{
	buffer_printf(out, "the guard %s%sof %.*s", record->name ? record->name : "",
		      record->name ? " " : "", QUOTE(span_of(record->key)));
}

char *guard_record_nearest(const struct guard_record *record, const struct key *tree)
{
	const char *end = path_below(record->path, record->key), *rest = end;

	tree = tree_find(tree, record->path);
	for (struct span name; tree && path_next(&rest, &name) && (tree = key_child(tree, name));)
		end = rest;
	return memory_string(end > record->key
				     ? (struct span){ record->key, (size_t)(end - record->key) }
				     : span_of("/"));
}

bool guard_record_sees_results(const struct guard_record *record, const struct key *tree,
			       const struct changes *results)
{
	CLEANUP(memory_release) char *nearest = guard_record_nearest(record, tree);

	return results_reach(results, nearest, !record->is_node_only);
}

bool guard_record_sees_change(const struct guard_record *record, const struct snapshot *before,
			      const struct snapshot *after, const struct changes *results)
{
	CLEANUP(memory_release) char *old = guard_record_nearest(record, before->tree);
	CLEANUP(memory_release) char *new = guard_record_nearest(record, after->tree);

	return strcmp(old, new) != 0 || results_reach(results, new, !record->is_node_only) ||
	       (record->is_node_only ? key_view_differs : view_differs)(before, after, new);
}

void guard_list_add(struct guard_list **list, struct guard_record record)
{
	if (!*list) {
		*list = NEW(struct guard_list);
		atomic_init(&(*list)->references, 1);
	}
	(*list)->items = memory_extend((*list)->items, (*list)->count, sizeof(record));
	(*list)->items[(*list)->count++] = record;
}

struct guard_list *guard_list_ref(const struct guard_list *list)
{
	if (list)
		reference_take(&list->references);
	return (struct guard_list *)list;
}

void guard_list_release(struct guard_list **list)
{
	if (*list && reference_drop(&(*list)->references)) {
		for (size_t i = 0; i < (*list)->count; i++)
			guard_record_deinit(&(*list)->items[i]);
		free((*list)->items);
		free(*list);
	}
	*list = NULL;
}
