/* A ring of links inside their items. An all-zero link is in no list. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct link {
	struct link *next, *previous;
};

#define CONTAINER_OF(pointer, type, member) \
	((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define LIST_EACH(each, list) \
	for (struct link *each = (list)->next; each != (list); each = each->next)

/* The body may remove `each`, and no other link. */
#define LIST_EACH_SAFE(each, list) \
	for (struct link *each = (list)->next, *each##_next = each->next; each != (list); \
	     each = each##_next, each##_next = each->next)

static inline void list_init(struct link *list)
{
	list->next = list->previous = list;
}

static inline bool list_empty(const struct link *list)
{
	return list->next == list;
}

static inline bool list_linked(const struct link *link)
{
	return link->next != NULL;
}

static inline void list_append(struct link *list, struct link *link)
{
	link->previous = list->previous;
	link->next = list;
	list->previous->next = link;
	list->previous = link;
}

static inline void list_remove(struct link *link)
{
	if (!list_linked(link))
		return;
	link->previous->next = link->next;
	link->next->previous = link->previous;
	link->next = link->previous = NULL;
}

/* Removes and gives the first link, or NULL. */
static inline struct link *list_take(struct link *list)
{
	struct link *first = list->next;

	if (first == list)
		return NULL;
	list->next = first->next;
	list->next->previous = list;
	first->next = first->previous = NULL;
	return first;
}

/* Moves every link of `from` to the end of `list`. */
static inline void list_splice(struct link *list, struct link *from)
{
	for (struct link *link; (link = list_take(from));)
		list_append(list, link);
}
