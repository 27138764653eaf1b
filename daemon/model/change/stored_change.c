/* Stored changes, the list of them, and the rules for a transaction that edits it. */
#include "daemon/model/change/stored_change.h"

#include "daemon/base/memory.h"
#include "daemon/model/secret/secret.h"

#include <inttypes.h>
#include <stdio.h>

struct stored_change *stored_change_new(void)
{
	struct stored_change *stored = NEW(struct stored_change);

	atomic_init(&stored->references, 1);
	return stored;
}

static void widen_path(char **top, const char *path)
{
	while (path && !path_below(*top, path)) {
		char *parent = path_parent(*top);

		free(*top);
		*top = parent;
	}
}

void stored_change_find_path(struct stored_change *stored)
{
	const struct changes *changes = &stored->changes;

	stored->path = memory_string(
		span_of(stored->schema || changes->count == 0 ? "/" : changes->items[0].path));
	for (size_t i = 0; i < changes->count; i++) {
		widen_path(&stored->path, changes->items[i].path);
		widen_path(&stored->path, changes->items[i].from);
	}
}

struct stored_change *stored_change_ref(const struct stored_change *stored)
{
	reference_take(&stored->references);
	return (struct stored_change *)stored;
}

void stored_change_unref(struct stored_change *stored)
{
	if (!stored || !reference_drop(&stored->references))
		return;
	changes_deinit(&stored->changes);
	schema_unref(stored->definitions);
	schema_unref(stored->schema);
	key_unref(stored->confirmed);
	free(stored->message);
	free(stored->path);
	free(stored);
}

void stored_change_release(struct stored_change **stored)
{
	stored_change_unref(*stored);
	*stored = NULL;
}

void stored_change_discard(void *stored)
{
	stored_change_unref(stored);
}

static struct value *reseal(const struct value *value, const struct keyring *from,
			    const struct keyring *to)
{
	struct value *resealed = value ? secret_reseal(value, from, to) : NULL;

	return resealed ? resealed : value_ref(value);
}

struct stored_change *stored_change_reseal(const struct stored_change *stored,
					   const struct keyring *from, const struct keyring *to)
{
	struct stored_change *copy = stored_change_new();

	copy->id = stored->id;
	copy->kind = stored->kind;
	memcpy(copy->name, stored->name, sizeof(copy->name));
	memcpy(copy->share, stored->share, sizeof(copy->share));
	copy->time = stored->time;
	copy->seconds = stored->seconds;
	copy->author = stored->author;
	copy->route = stored->route;
	copy->step = stored->step;
	copy->message = stored->message ? memory_string(span_of(stored->message)) : NULL;
	copy->path = memory_string(span_of(stored->path));
	copy->confirmed = key_ref(stored->confirmed);
	copy->definitions = schema_ref(stored->definitions);
	copy->schema = stored->schema ? schema_ref(stored->schema) : NULL;
	for (size_t i = 0; i < stored->changes.count; i++) {
		struct change change = stored->changes.items[i];

		change.before = reseal(change.before, from, to);
		change.after = reseal(change.after, from, to);
		changes_add(&copy->changes, change);
		value_unref(change.before);
		value_unref(change.after);
	}
	return copy;
}

uint64_t stored_change_bytes(const struct stored_change *stored)
{
	return stored->changes.bytes +
	       (stored->confirmed ? tree_measure(stored->confirmed, "/").bytes : 0) +
	       (stored->message ? strlen(stored->message) : 0);
}

bool stored_is_in(const struct stored_change *stored, const struct share *share)
{
	return strcmp(stored->share, share->name) == 0 && path_below(share->path, stored->path);
}

const struct share *stored_home(const struct stored_change *stored, const struct shares *shares)
{
	const struct share *share = shares_find(shares, span_of(stored->share));

	return share && stored_is_in(stored, share) ? share : NULL;
}

bool stored_name_is_valid(struct span name)
{
	static const char allowed[] =
		"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_/";

	for (size_t i = 0; i < name.size; i++)
		if (!memchr(allowed, name.data[i], sizeof(allowed) - 1))
			return false;
	return name.size > 0 && name.size < NAME_BYTES && !strchr(".-_/", name.data[0]);
}

struct stored_id_text stored_id_text(uint64_t id)
{
	struct stored_id_text id_text;

	snprintf(id_text.text, sizeof(id_text.text), "%016" PRIx64, id);
	return id_text;
}

uint64_t stored_deadline(const struct stored_item *item)
{
	return item->arrival + item->change->seconds * 1000000;
}

struct stored_list *stored_list_ref(const struct stored_list *list)
{
	if (list)
		reference_take(&list->references);
	return (struct stored_list *)list;
}

void stored_list_release(struct stored_list **list)
{
	if (*list && reference_drop(&(*list)->references)) {
		EACH_STORED(item, *list)
		stored_change_unref(item->change);
		free((*list)->items);
		free(*list);
	}
	*list = NULL;
}

/* The index of the first whose id is not less. */
static size_t place_of(const struct stored_list *list, uint64_t id)
{
	size_t low = 0, high = list ? list->count : 0;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (list->items[middle].change->id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

const struct stored_item *stored_list_find(const struct stored_list *list, uint64_t id)
{
	size_t place = place_of(list, id);

	return list && place < list->count && list->items[place].change->id == id
		       ? &list->items[place]
		       : NULL;
}

static void insert(struct stored_list *list, size_t place, struct stored_item item)
{
	list->items = memory_extend(list->items, list->count, sizeof(item));
	memmove(&list->items[place + 1], &list->items[place],
		(list->count++ - place) * sizeof(item));
	list->items[place] = item;
	list->counts[item.change->kind]++;
	list->bytes += stored_change_bytes(stored_change_ref(item.change));
	if (stored_deadline(&item) < list->first_deadline)
		list->first_deadline = stored_deadline(&item);
}

/* Replaces the list by one of its own, without that id. */
static struct stored_list *copy_without(struct stored_list **list, uint64_t id)
{
	struct stored_list *copy = NEW(struct stored_list);

	atomic_init(&copy->references, 1);
	copy->first_deadline = UINT64_MAX;
	EACH_STORED(item, *list)
	if (item->change->id != id)
		insert(copy, copy->count, *item);
	stored_list_release(list);
	return *list = copy;
}

void stored_list_put(struct stored_list **list, struct stored_item item)
{
	uint64_t id = item.change->id;

	if (!*list || atomic_load(&(*list)->references) > 1 || stored_list_find(*list, id))
		copy_without(list, id);
	insert(*list, place_of(*list, id), item);
}

void stored_list_remove(struct stored_list **list, uint64_t id)
{
	if (stored_list_find(*list, id) && copy_without(list, id)->count == 0)
		stored_list_release(list);
}

void stored_edits_end(struct stored_edits *edits, uint64_t id)
{
	edits->ended = memory_extend(edits->ended, edits->ended_count, sizeof(id));
	edits->ended[edits->ended_count++] = id;
}

void stored_edits_name(struct stored_edits *edits, const char *draft, const char *proposer)
{
	if (!draft || !*draft)
		return;
	edits->draft = memory_string(span_of(draft));
	edits->proposer = memory_string(span_of(proposer));
}

void stored_edits_deinit(struct stored_edits *edits)
{
	stored_list_release(&edits->added);
	free(edits->ended);
	free(edits->draft);
	free(edits->proposer);
	*edits = (struct stored_edits){ 0 };
}

void stored_edits_apply(const struct stored_edits *edits, struct stored_list **list,
			struct stored_item arrival)
{
	for (size_t i = 0; i < edits->ended_count; i++)
		stored_list_remove(list, edits->ended[i]);
	EACH_STORED(added, edits->added)
	{
		/* A share's snapshot brings again what this host has, which is no younger for it.
		 */
		const struct stored_item *present = stored_list_find(*list, added->change->id);
		struct stored_item item = present ? *present : arrival;

		item.change = added->change;
		if (*added->host)
			memcpy(item.host, added->host, sizeof(item.host));
		stored_list_put(list, item);
	}
}

bool stored_name_is_free(const struct stored_change *stored, const struct stored_list *list,
			 const struct shares *shares, struct error *error)
{
	EACH_STORED(item, list)
	if (item->change->kind == stored->kind && strcmp(item->change->name, stored->name) == 0 &&
	    stored_home(item->change, shares) == stored_home(stored, shares))
		return error_set(error, STATUS_ALREADY_EXISTS,
				 "there is a draft %s already, and a draft cannot be "
				 "altered; drop it, or choose another name",
				 stored->name);
	return true;
}

static bool refuse_span(const struct share *share, struct error *error)
{
	return error_set(error, STATUS_INVALID_DATA,
			 "one transaction cannot concern both a draft of the share %s and what is "
			 "outside that",
			 share->name);
}

static bool admit_home(const struct share *share, const struct share **home, struct error *error)
{
	if (!share)
		return true;
	if (*home && *home != share)
		return refuse_span(share, error);
	*home = share;
	if (!share_is_joined(share))
		return share_refuse_unjoined(share, error);
	return !share->is_read_only ||
	       error_set(error, STATUS_ACCESS_DENIED,
			 "the draft is in the share %s, which this host has joined read-only",
			 share->name);
}

bool stored_edits_admit(const struct stored_edits *edits, const struct changes *changes,
			const struct stored_list *list, const struct shares *shares,
			const struct share **home, struct error *error)
{
	*home = NULL;
	for (size_t i = 0; i < edits->ended_count; i++) {
		const struct stored_item *item = stored_list_find(list, edits->ended[i]);

		if (!item)
			return error_set(error, STATUS_CONFLICT, STORED_IS_GONE);
		if (!admit_home(stored_home(item->change, shares), home, error))
			return false;
	}
	EACH_STORED(item, edits->added)
	if (!stored_name_is_free(item->change, list, shares, error) ||
	    !admit_home(stored_home(item->change, shares), home, error))
		return false;
	for (size_t i = 0; *home && i < changes->count; i++)
		if (!path_below((*home)->path, changes->items[i].path))
			return refuse_span(*home, error);
	return true;
}
