/*
 * The children of a key, as a B+ tree that is copied on write. With an array, each write below a
 * key with 100,000 children would copy them all; here it copies one node of each level. A node is
 * changed in place only if it, and every node above it, has one reference. Two trees that hold the
 * same node hold the same keys, which lets a diff pass it unread.
 *
 * Every entry carries the name_prefix of the first key at or below it, so a search reads the nodes
 * alone and follows a pointer only to break a tie. Removal drops empty nodes and does not
 * rebalance: the height depends on how many children there have been, and a restart packs them.
 */
#include "daemon/model/tree/children.h"

#include "daemon/base/memory.h"

#include <sys/param.h>

enum {
	FANOUT = 32,
	STRIDE = 4, /* of a search's first pass */
};

struct entry {
	struct name_prefix prefix;
	union {
		struct key *key;
		struct children *node;
	};
};

struct children {
	atomic_uint references;
	uint32_t total;
	uint16_t level; /* zero for a leaf */
	uint16_t count, capacity;
	struct entry entries[];
};

struct wanted {
	struct span name;
	struct name_prefix prefix;
	bool beyond_last; /* known to follow every child, as most do while a file is read */
};

static struct children *node_new(unsigned level, unsigned capacity)
{
	struct children *node = memory_new(sizeof(*node) + capacity * sizeof(struct entry));

	atomic_init(&node->references, 1);
	node->total = node->count = 0;
	node->level = (uint16_t)level;
	node->capacity = (uint16_t)capacity;
	return node;
}

struct key *key_ref(const struct key *key)
{
	if (key)
		reference_take(&key->references);
	return (struct key *)key;
}

void key_unref(struct key *key)
{
	if (!key || !reference_drop(&key->references))
		return;
	for (size_t i = 0; i < key->value_count; i++)
		value_unref(key->values[i]);
	free(key->values);
	children_unref(key->children);
	free(key);
}

struct children *children_ref(struct children *children)
{
	if (children)
		reference_take(&children->references);
	return children;
}

void children_unref(struct children *children)
{
	if (!children || !reference_drop(&children->references))
		return;
	for (unsigned i = 0; i < children->count; i++) {
		if (children->level > 0)
			children_unref(children->entries[i].node);
		else
			key_unref(children->entries[i].key);
	}
	free(children);
}

size_t children_count(const struct children *children)
{
	return children ? children->total : 0;
}

static struct children *node_own(struct children **place)
{
	struct children *shared = *place;

	if (reference_is_sole(&shared->references))
		return shared;

	struct children *node = node_new(shared->level, shared->capacity);

	node->total = shared->total;
	node->count = shared->count;
	for (unsigned i = 0; i < node->count; i++) {
		node->entries[i] = shared->entries[i];
		if (node->level > 0)
			reference_take(&node->entries[i].node->references);
		else
			key_ref(node->entries[i].key);
	}
	children_unref(shared);
	return *place = node;
}

static struct wanted want(struct span name)
{
	return (struct wanted){ .name = name, .prefix = name_prefix(name) };
}

static bool prefix_precedes(struct name_prefix a, struct name_prefix b)
{
	return (a.high < b.high) | ((a.high == b.high) & (a.low < b.low));
}

static bool prefix_equal(struct name_prefix a, struct name_prefix b)
{
	return a.high == b.high && a.low == b.low;
}

/* For an entry with the same prefix. */
static int entry_compare(const struct children *node, unsigned index, const struct wanted *wanted)
{
	const struct entry *entry = &node->entries[index];

	if ((wanted->prefix.low & 0xff) == 0) /* the prefix is the whole name */
		return 0;
	for (unsigned level = node->level; level > 0; level--)
		entry = &entry->node->entries[0];
	return name_compare(key_name(entry->key), wanted->name);
}

/* How many entries start at or before the name, and whether the last of them starts with it. */
static unsigned node_search(const struct children *node, const struct wanted *wanted, bool *found)
{
	unsigned low = 0, high = 0;

	*found = false;
	if (wanted->beyond_last)
		return node->count;
	/* Counting has no branch to mispredict, and its loads overlap when the node is cold. */
	for (unsigned i = STRIDE - 1; i < node->count; i += STRIDE)
		low += STRIDE * prefix_precedes(node->entries[i].prefix, wanted->prefix);
	for (unsigned i = low, end = MIN(low + STRIDE - 1, node->count); i < end; i++)
		low += prefix_precedes(node->entries[i].prefix, wanted->prefix);
	for (high = low;
	     high < node->count && prefix_equal(node->entries[high].prefix, wanted->prefix);)
		high++;
	while (low < high) {
		unsigned middle = (low + high) / 2;
		int order = entry_compare(node, middle, wanted);

		if (order == 0) {
			*found = true;
			return middle + 1;
		}
		if (order < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/* The entry that holds the name, or would. */
static unsigned node_branch(const struct children *node, const struct wanted *wanted, bool *found)
{
	unsigned before = node_search(node, wanted, found);

	return before ? before - 1 : 0;
}

const struct key *children_find(const struct children *children, struct span name)
{
	struct wanted wanted = want(name);

	while (children) {
		bool found;
		const struct entry *entry =
			&children->entries[node_branch(children, &wanted, &found)];

		if (children->level == 0)
			return found ? entry->key : NULL;
		children = entry->node;
	}
	return NULL;
}

bool children_precede(const struct children *children, struct span name)
{
	if (!children)
		return true;
	while (children->level > 0)
		children = children->entries[children->count - 1].node;
	return name_compare(key_name(children->entries[children->count - 1].key), name) < 0;
}

struct key **children_edit(struct children **children, struct span name)
{
	struct wanted wanted = want(name);

	while (*children) {
		bool found;
		struct children *node = node_own(children);
		struct entry *entry = &node->entries[node_branch(node, &wanted, &found)];

		if (node->level == 0)
			return found ? &entry->key : NULL;
		children = &entry->node;
	}
	return NULL;
}

static struct entry entry_of_node(struct children *node)
{
	return (struct entry){ .prefix = node->entries[0].prefix, .node = node };
}

static void node_recount(struct children *node)
{
	node->total = node->level > 0 ? 0 : node->count;
	for (unsigned i = 0; node->level > 0 && i < node->count; i++)
		node->total += node->entries[i].node->total;
}

static void node_place(struct children *node, unsigned index, struct entry entry)
{
	memmove(&node->entries[index + 1], &node->entries[index],
		(node->count - index) * sizeof(entry));
	node->entries[index] = entry;
	node->count++;
}

/* Gives the new right neighbour if the node had to split. Keys added in order fill nodes whole. */
static struct children *node_insert(struct children **place, unsigned index, struct entry entry,
				    bool rightmost)
{
	struct children *node = *place;

	if (node->count == node->capacity && node->capacity < FANOUT) {
		node->capacity *= 2;
		*place = node = memory_resize(node, sizeof(*node) + node->capacity * sizeof(entry));
	}
	if (node->count < FANOUT) {
		node_place(node, index, entry);
		return NULL;
	}

	unsigned kept = rightmost && index == FANOUT ? FANOUT : FANOUT / 2;
	struct children *right = node_new(node->level, FANOUT);

	node->count = (uint16_t)kept;
	right->count = (uint16_t)(FANOUT - kept);
	memcpy(right->entries, &node->entries[kept], right->count * sizeof(entry));
	if (index < kept)
		node_place(node, index, entry);
	else
		node_place(right, index - kept, entry);
	node_recount(node);
	node_recount(right);
	return right;
}

struct insertion {
	struct wanted wanted;
	struct key *child;
	bool replaced;
};

static struct children *node_put(struct children **place, struct insertion *new, bool rightmost)
{
	struct children *node = node_own(place);
	bool found;

	if (node->level == 0) {
		unsigned index = node_search(node, &new->wanted, &found);

		if (found) {
			key_unref(node->entries[index - 1].key);
			node->entries[index - 1].key = new->child;
			new->replaced = true;
			return NULL;
		}
		node->total++;
		return node_insert(
			place, index,
			(struct entry){ .prefix = new->wanted.prefix, .key = new->child },
			rightmost);
	}

	unsigned index = node_branch(node, &new->wanted, &found);
	struct entry *entry = &node->entries[index];
	struct children *split = node_put(&entry->node, new, rightmost && index + 1 == node->count);

	*entry = entry_of_node(entry->node);
	node->total += !new->replaced;
	return split ? node_insert(place, index + 1, entry_of_node(split), rightmost) : NULL;
}

void children_put(struct children **children, struct key *child)
{
	struct insertion insertion = { .wanted = want(key_name(child)), .child = child };

	insertion.wanted.beyond_last = children_precede(*children, key_name(child));
	if (!*children)
		*children = node_new(0, 1);

	struct children *split = node_put(children, &insertion, true);

	if (split) {
		struct children *top = node_new(split->level + 1U, FANOUT);

		node_place(top, 0, entry_of_node(*children));
		node_place(top, 1, entry_of_node(split));
		node_recount(top);
		*children = top;
	}
}

static void node_remove(struct children **place, const struct wanted *wanted)
{
	bool found;
	struct children *node = node_own(place);
	unsigned index = node_branch(node, wanted, &found);
	struct entry *entry = &node->entries[index];

	node->total--;
	if (node->level == 0) {
		key_unref(entry->key);
	} else {
		node_remove(&entry->node, wanted);
		if (entry->node) {
			*entry = entry_of_node(entry->node);
			return;
		}
	}
	node->count--;
	memmove(entry, entry + 1, (node->count - index) * sizeof(*entry));
	if (node->count == 0) {
		free(node);
		*place = NULL;
	}
}

void children_remove(struct children **children, struct span name)
{
	struct wanted wanted = want(name);

	node_remove(children, &wanted);
	while (*children && (*children)->level > 0 && (*children)->count == 1) {
		struct children *only = children_ref((*children)->entries[0].node);

		children_unref(*children);
		*children = only;
	}
}

const struct key *cursor_key(const struct cursor *cursor)
{
	return cursor->levels ? cursor->nodes[0]->entries[cursor->indexes[0]].key : NULL;
}

static const struct key *cursor_descend(struct cursor *cursor, unsigned level)
{
	for (; level > 0; level--) {
		cursor->nodes[level - 1] =
			cursor->nodes[level]->entries[cursor->indexes[level]].node;
		cursor->indexes[level - 1] = 0;
	}
	return cursor_key(cursor);
}

/* Moves past the current entry of the node at `level`. */
static const struct key *cursor_advance(struct cursor *cursor, unsigned level)
{
	for (; level < cursor->levels; level++)
		if (++cursor->indexes[level] < cursor->nodes[level]->count)
			return cursor_descend(cursor, level);
	cursor->levels = 0;
	return NULL;
}

const struct key *cursor_first(struct cursor *cursor, const struct key *parent)
{
	const struct children *top = parent ? parent->children : NULL;

	cursor->levels = 0;
	if (!top)
		return NULL;
	cursor->levels = top->level + 1U;
	cursor->nodes[top->level] = top;
	cursor->indexes[top->level] = 0;
	return cursor_descend(cursor, top->level);
}

const struct key *cursor_after(struct cursor *cursor, const struct key *parent, struct span name)
{
	struct wanted wanted = want(name);
	bool found;

	if (!cursor_first(cursor, parent))
		return NULL;
	for (unsigned level = cursor->levels; level-- > 0;) {
		cursor->indexes[level] = node_branch(cursor->nodes[level], &wanted, &found);
		cursor_descend(cursor, level);
	}
	if (name_compare(key_name(cursor_key(cursor)), name) > 0)
		return cursor_key(cursor);
	return cursor_next(cursor);
}

const struct key *cursor_next(struct cursor *cursor)
{
	return cursor_advance(cursor, 0);
}

void cursor_skip_shared(struct cursor *a, struct cursor *b)
{
	while (a->levels && b->levels && cursor_key(a) == cursor_key(b)) {
		unsigned level = 0;

		while (level < a->levels && level < b->levels && a->nodes[level] == b->nodes[level])
			level++;
		cursor_advance(a, level);
		cursor_advance(b, level);
	}
}
