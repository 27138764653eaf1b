/* Groups names by their next step, [0] or .port, until each has been used up. */
#include "client/mbctl/formats/indexes.h"

#include "client/mbctl/scratch.h"

#include <stdlib.h>

/* Of the [N] that starts the text, or 0. */
static size_t index_size(const char *text)
{
	size_t digits = *text == '[' ? strspn(text + 1, "0123456789") : 0;

	return digits > 0 && text[1 + digits] == ']' && (text[1] != '0' || digits == 1) ? digits + 2
											: 0;
}

static size_t before_index(const char *name)
{
	size_t size = 0;

	while (name[size] && !index_size(name + size))
		size++;
	return size;
}

static size_t step_size(const char *rest)
{
	return index_size(rest) ? index_size(rest) : 1 + strcspn(rest + 1, ".[");
}

/* Copies the members into a map for each start of their names, and leaves them the rest. */
static struct node *group(const struct node *map, size_t (*start_size)(const char *))
{
	struct node *groups = node_copy(map), **tail = &groups->first, *first = NULL;

	NODE_EACH (member, map) {
		size_t size = start_size(member->name);

		*tail = node_make(NODE_MAP, member->name_position);
		(*tail)->name = scratch_copy((struct span){ member->name, size });
		(*tail)->first = node_copy(member);
		(*tail)->first->name += size;
		tail = &(*tail)->next;
	}
	for (struct node **each = node_sorted(groups, strcmp); *each; each++) {
		if (first && strcmp(first->name, (*each)->name) == 0) {
			*tail = (*each)->first;
			(*each)->name = NULL;
		} else {
			first = *each;
		}
		tail = &(*each)->first->next;
	}
	drop_nameless(groups);
	return groups;
}

static bool make_list(struct node *steps)
{
	size_t count = node_count(steps);
	struct node **items = scratch_allocate((count + 1) * sizeof(struct node *));
	struct node **tail = &steps->first;

	for (struct node *item = steps->first; item; item = item->next) {
		size_t index = index_size(item->name) ? strtoul(item->name + 1, NULL, 10) : count;

		if (index >= count)
			return false;
		items[index] = item;
	}
	for (; (*tail = *items++); tail = &(*tail)->next)
		(*tail)->name = NULL;
	steps->kind = NODE_LIST;
	return true;
}

static bool make_map(struct node *steps)
{
	for (struct node *member = steps->first; member; member = member->next)
		if (*member->name++ != '.')
			return false;
	return true;
}

/* The value that a group spells, under the group's name; or NULL. */
static struct node *value_of(const struct node *members, int depth)
{
	NODE_EACH (member, members) {
		if (*member->name)
			continue;

		struct node *value = node_copy(member);

		value->name = members->name;
		return members->first->next ? NULL : value;
	}
	if (depth == SETTINGS_MOST_DEPTH)
		return NULL;

	struct node *steps = group(members, step_size);

	for (struct node **link = &steps->first; *link; link = &(*link)->next) {
		struct node *next = (*link)->next;

		if (!(*link = value_of(*link, depth + 1)))
			return NULL;
		(*link)->next = next;
	}
	return make_list(steps) || make_map(steps) ? steps : NULL;
}

const struct node *indexes_gather(const struct node *map,
				  bool (*stays)(const char *name, const void *context),
				  const void *context)
{
	struct node *gathered = node_copy(map), **tail = &gathered->first;

	NODE_EACH (members, group(map, before_index)) {
		const char *first = scratch_printf("%s%s", members->name, members->first->name);

		*tail = *members->name && !stays(first, context) ? value_of(members, 1) : NULL;
		if (*tail) {
			tail = &(*tail)->next;
			continue;
		}
		NODE_EACH (member, members) {
			*tail = node_copy(member);
			(*tail)->name = scratch_printf("%s%s", members->name, member->name);
			tail = &(*tail)->next;
		}
	}
	return gathered;
}
