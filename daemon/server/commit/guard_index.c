/*
 * The index is a tree of the guarded paths, and has no node without an entry at or below it. A
 * change finds the subtree guards on its way down, and then all guards at or below its own key,
 * which may inherit from it. Each search marks the nodes that it has done, so a large transaction
 * lists none twice.
 */
#include "daemon/server/commit/guard_index.h"

#include "daemon/base/memory.h"
#include "protocol/path.h"

struct guard_index {
	struct guard_index *parent;
	struct guard_index **children; /* by name */
	size_t child_count;
	struct link of_subtree, of_key;
	uint64_t passed, reached; /* the last searches with a change below it, and at or above it */
	uint64_t searches;	  /* at the root */
	struct span name;
	char text[];
};

struct search {
	uint64_t number;
	void (*found)(void *context, struct index_entry *entry);
	void *context;
};

static struct guard_index *node_new(struct guard_index *parent, struct span name)
{
	struct guard_index *node = memory_zeroed(sizeof(*node) + name.size);

	node->parent = parent;
	node->name = (struct span){ memcpy(node->text, name.data, name.size), name.size };
	list_init(&node->of_subtree);
	list_init(&node->of_key);
	return node;
}

struct guard_index *guard_index_new(void)
{
	return node_new(NULL, span_of(""));
}

void guard_index_free(struct guard_index *index)
{
	free(index->children);
	free(index);
}

/* The child or NULL. `place` is where it is, or would go. */
static struct guard_index *find_child(const struct guard_index *node, struct span name,
				      size_t *place)
{
	size_t low = 0, high = node->child_count;

	while (low < high) {
		*place = low + (high - low) / 2;

		int order = name_compare(name, node->children[*place]->name);

		if (order == 0)
			return node->children[*place];
		if (order < 0)
			high = *place;
		else
			low = *place + 1;
	}
	*place = low;
	return NULL;
}

static struct guard_index *make_child(struct guard_index *node, struct span name)
{
	size_t place, size = sizeof(struct guard_index *);
	struct guard_index *child = find_child(node, name, &place);

	if (child)
		return child;
	node->children = memory_resize(node->children, (node->child_count + 1) * size);
	memmove(&node->children[place + 1], &node->children[place],
		(node->child_count++ - place) * size);
	return node->children[place] = node_new(node, name);
}

static bool is_empty(const struct guard_index *node)
{
	return node->child_count == 0 && list_empty(&node->of_subtree) && list_empty(&node->of_key);
}

static void prune(struct guard_index *node)
{
	while (node && node->parent && is_empty(node)) {
		struct guard_index *parent = node->parent;
		size_t place;

		find_child(parent, node->name, &place);
		memmove(&parent->children[place], &parent->children[place + 1],
			(--parent->child_count - place) * sizeof(struct guard_index *));
		guard_index_free(node);
		node = parent;
	}
}

void guard_index_put(struct guard_index *index, struct index_entry *entry, const char *path,
		     bool is_node_only)
{
	struct guard_index *old = entry->node;

	for (struct span name; path_next(&path, &name);)
		index = make_child(index, name);
	list_remove(&entry->link);
	list_append(is_node_only ? &index->of_key : &index->of_subtree, &entry->link);
	entry->node = index;
	prune(old);
}

void guard_index_remove(struct index_entry *entry)
{
	list_remove(&entry->link);
	prune(entry->node);
	entry->node = NULL;
}

bool guard_index_is_near(const struct guard_index *index, const char *path)
{
	size_t place;

	for (struct span name; index && list_empty(&index->of_subtree) && path_next(&path, &name);)
		index = find_child(index, name, &place);
	return index && !is_empty(index);
}

static void report(const struct search *search, const struct link *entries)
{
	LIST_EACH (link, entries)
		search->found(search->context, CONTAINER_OF(link, struct index_entry, link));
}

static void pass(const struct search *search, struct guard_index *node)
{
	if (node->passed != search->number)
		report(search, &node->of_subtree);
	node->passed = search->number;
}

static void reach(const struct search *search, struct guard_index *node)
{
	if (node->reached == search->number)
		return;
	node->reached = search->number;
	pass(search, node);
	report(search, &node->of_key);
	for (size_t i = 0; i < node->child_count; i++)
		reach(search, node->children[i]);
}

static void descend(const struct search *search, struct guard_index *node, const char *path)
{
	size_t place;

	for (struct span name; node && path_next(&path, &name);
	     node = find_child(node, name, &place))
		pass(search, node);
	if (node)
		reach(search, node);
}

void guard_index_find(struct guard_index *index, const struct changes *changes,
		      void (*found)(void *context, struct index_entry *entry), void *context)
{
	struct search search = { ++index->searches, found, context };

	for (size_t i = 0; i < changes->count; i++)
		if (i == 0 || changes->items[i].path != changes->items[i - 1].path)
			descend(&search, index, changes->items[i].path);
}
