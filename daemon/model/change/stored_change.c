/* Stored changes, the list of them, and the rules for a transaction that edits it. */
#include "daemon/model/change/stored_change.h"

#include "daemon/base/memory.h"
#include "daemon/model/secret/secret.h"

#include "daemon/model/schema/lookup.h"
#include <inttypes.h>
#include <stdio.h>
#include <sys/param.h>

enum {
	MOST_LOCKS = 1000 /* past that, the key above them all is locked */
};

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

static struct stored_change *copy_head(const struct stored_change *stored)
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
	copy->rank = stored->rank;
	copy->confirmed = key_ref(stored->confirmed);
	copy->definitions = schema_ref(stored->definitions);
	copy->schema = stored->schema ? schema_ref(stored->schema) : NULL;
	return copy;
}

struct stored_change *stored_change_reseal(const struct stored_change *stored,
					   const struct keyring *from, const struct keyring *to)
{
	struct stored_change *copy = copy_head(stored);

	copy->path = memory_string(span_of(stored->path));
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

/* A draft that changes the schema renames and renumbers nothing, so the new one explains all. */
const struct property *stored_property(const struct stored_change *stored,
				       const struct value *value)
{
	return schema_property(stored->schema ? stored->schema : stored->definitions, value->id);
}

struct value *stored_value_in(const struct stored_change *stored, const struct schema *mine,
			      const struct value *value)
{
	if (!value || !value_is_global(value))
		return value_ref(value);

	const struct property *theirs = stored_property(stored, value);

	if (!theirs)
		return schema_property(mine, value->id) ? NULL : value_ref(value);

	const struct property *property = schema_property_called(mine, span_of(theirs->name));

	return property ? value_with_id(value, property->id) : NULL;
}

uint64_t stored_change_bytes(const struct stored_change *stored)
{
	return stored->changes.bytes +
	       (stored->confirmed ? tree_measure(stored->confirmed, "/").bytes : 0) +
	       (stored->message ? strlen(stored->message) : 0);
}

const char *stored_kind_name(enum stored_kind kind)
{
	return kind == STORED_TRIAL || kind == STORED_AMENDMENT ? "trial" : "draft";
}

/* A key that is removed comes after those below it. */
const char **stored_change_locks(const struct stored_change *stored, size_t *count)
{
	const char **locks = memory_new((MOST_LOCKS + 1) * sizeof(*locks));

	*count = 0;
	for (size_t i = 0; i < stored->changes.count && *count <= MOST_LOCKS; i++) {
		const char *path = stored->changes.items[i].path;
		bool is_covered = false;

		for (size_t j = *count; j-- > 0 && !is_covered;)
			is_covered = path_below(locks[j], path) != NULL;
		while (!is_covered && *count > 0 && path_below(path, locks[*count - 1]))
			--*count;
		if (!is_covered)
			locks[(*count)++] = path;
	}
	if (*count == 0 || *count > MOST_LOCKS || stored->schema) {
		*count = 1;
		locks[0] = stored->path;
	}
	return locks;
}

/* The key that a rule names is made together with those above it. */
static bool has_right(const struct access *access, const struct credentials *user, const char *path,
		      bool is_added, enum right right)
{
	return !path || (is_added ? access_reaches_into(access, user, path, right)
				  : access_rights(access, user, path) & right);
}

const char *stored_find_denied(const struct stored_change *stored, const struct access *access,
			       const struct credentials *user, enum right right)
{
	if (access_subtree_rights(access, user, stored->path) & right)
		return NULL;
	if (stored->schema)
		return "/";
	for (size_t i = 0; i < stored->changes.count; i++) {
		const struct change *change = &stored->changes.items[i];

		if (!has_right(access, user, change->path, change->kind == CHANGE_ADD, right))
			return change->path;
		if (!has_right(access, user, change->from, false, right))
			return change->from;
	}
	return NULL;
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
		{
			stored_change_unref(item->change);
			key_unref(item->dependents);
		}
		key_unref((*list)->on_trial);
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
	if (item.change->kind == STORED_DRAFT)
		list->draft_bytes += stored_change_bytes(item.change);
	key_ref(item.dependents);
}

static void index_path(struct key **index, const char *path, bool is_added)
{
	CLEANUP(memory_release) char *unused = memory_string(span_of(path));

	if (!*index)
		*index = key_new(span_of(""));
	tree_make(index, path)->changed += is_added ? 1 : UINT64_MAX;
	for (const struct key *key;
	     (key = tree_find(*index, unused)) && !key->changed && key_child_count(key) == 0;) {
		if (path_depth(unused) == 0) {
			key_release(index);
			return;
		}

		char *parent = path_parent(unused);

		tree_remove(index, unused);
		free(unused);
		unused = parent;
	}
}

static void index_trial(struct stored_list *list, const struct stored_change *stored, bool is_added)
{
	const struct change *changes = stored->changes.items;

	for (size_t i = 0; stored->kind == STORED_TRIAL && i < stored->changes.count; i++)
		if (i == 0 || changes[i].path != changes[i - 1].path)
			index_path(&list->on_trial, changes[i].path, is_added);
}

const struct key *trials_at(const struct stored_list *list, const char *path)
{
	return list && list->on_trial ? tree_find(list->on_trial, path) : NULL;
}

/* Replaces the list by one of its own, without `left`, which may be NULL. */
static struct stored_list *copy_without(struct stored_list **list, const struct stored_item *left)
{
	struct stored_list *copy = NEW(struct stored_list);

	atomic_init(&copy->references, 1);
	copy->on_trial = *list ? key_ref((*list)->on_trial) : NULL;
	EACH_STORED(item, *list)
	if (item != left)
		insert(copy, copy->count, *item);
	if (left)
		index_trial(copy, left->change, false);
	stored_list_release(list);
	return *list = copy;
}

void stored_list_put(struct stored_list **list, struct stored_item item)
{
	CLEANUP(key_release) struct key *dependents = key_ref(item.dependents);
	const struct stored_item *replaced = stored_list_find(*list, item.change->id);

	if (!*list || atomic_load(&(*list)->references) > 1 || replaced)
		copy_without(list, replaced);
	item.dependents = dependents;
	insert(*list, place_of(*list, item.change->id), item);
	index_trial(*list, item.change, true);
}

void stored_list_remove(struct stored_list **list, uint64_t id)
{
	const struct stored_item *item = stored_list_find(*list, id);

	if (item && copy_without(list, item)->count == 0)
		stored_list_release(list);
}

void trials_shift(struct stored_list **list, int64_t step, uint64_t latest)
{
	if (!trials_at(*list, "/"))
		return;

	struct stored_list *copy = copy_without(list, NULL);

	for (struct stored_item *item = copy->items; item < copy->items + copy->count; item++)
		if (item->change->kind == STORED_TRIAL)
			item->arrival =
				MIN((uint64_t)MAX((int64_t)item->arrival + step, 0), latest);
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

void stored_edits_note_trial(struct stored_edits *edits, const struct trial_note *note)
{
	if (note->step == TRIAL_NONE)
		return;
	edits->trial = *note;
	edits->trial.path = memory_string(span_of(note->path));
}

void stored_edits_deinit(struct stored_edits *edits)
{
	stored_list_release(&edits->added);
	free(edits->ended);
	free(edits->draft);
	free(edits->proposer);
	free(edits->trial.path);
	*edits = (struct stored_edits){ 0 };
}

/* Adds what two changes of one slot come to. Either may be NULL. */
static void add_both(struct changes *changes, const struct change *first,
		     const struct change *second)
{
	if (!first || !second) {
		if (first || second)
			changes_add(changes, first ? *first : *second);
		return;
	}

	struct change both = *second;

	both.before = first->before;
	both.from = first->from;
	if (first->kind == second->kind && (both.kind != CHANGE_VALUE || change_value(&both)))
		changes_add(changes, both);
}

/* Passes the next of sorted changes, and gives it, if it is of that slot. */
static const struct change *take_slot(const struct changes *changes, size_t *next,
				      const struct change *slot)
{
	return *next < changes->count && change_compare_slot(&changes->items[*next], slot) == 0
		       ? &changes->items[(*next)++]
		       : NULL;
}

static void merge_amendment(const struct changes *own, const struct changes *amendment,
			    struct changes *merged)
{
	CLEANUP(changes_deinit) struct changes gained = { 0 };
	CLEANUP(changes_deinit) struct changes withdrawn = { 0 };

	for (size_t i = 0; i < amendment->count; i++)
		changes_add(amendment->items[i].implied ? &withdrawn : &gained,
			    amendment->items[i]);
	changes_sort(&gained);
	changes_sort(&withdrawn);
	for (size_t o = 0, g = 0, w = 0; o < own->count || g < gained.count;) {
		bool is_own = g == gained.count ||
			      (o < own->count &&
			       change_compare_slot(&own->items[o], &gained.items[g]) <= 0);
		const struct change *slot = is_own ? &own->items[o] : &gained.items[g];
		const struct change *first = take_slot(&gained, &g, slot);
		const struct change *second = take_slot(own, &o, slot);

		while (w < withdrawn.count && change_compare_slot(&withdrawn.items[w], slot) < 0)
			w++;
		add_both(merged, first, take_slot(&withdrawn, &w, slot) ? NULL : second);
	}
}

/* A trial that is left with nothing has ended. */
static void amend(struct stored_list **list, const struct stored_change *amendment)
{
	const struct stored_item *present = stored_list_find(*list, amendment->id);

	if (!present || present->change->kind != STORED_TRIAL)
		return;

	struct stored_item item = *present;
	CLEANUP(stored_change_release) struct stored_change *trial = copy_head(item.change);

	merge_amendment(&item.change->changes, &amendment->changes, &trial->changes);
	schema_unref(trial->definitions);
	trial->definitions = schema_copy(item.change->definitions);
	for (size_t i = 0; i < amendment->changes.count; i++)
		schema_add_used(trial->definitions, amendment->definitions,
				change_value(&amendment->changes.items[i]));
	stored_change_find_path(trial);
	item.change = trial;
	if (trial->changes.count > 0)
		stored_list_put(list, item);
	else
		stored_list_remove(list, trial->id);
}

void stored_edits_apply(const struct stored_edits *edits, struct stored_list **list,
			struct stored_item arrival)
{
	for (size_t i = 0; i < edits->ended_count; i++)
		stored_list_remove(list, edits->ended[i]);
	EACH_STORED(added, edits->added)
	{
		if (added->change->kind == STORED_AMENDMENT) {
			amend(list, added->change);
			continue;
		}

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
	if (*stored->name && item->change->kind == stored->kind &&
	    strcmp(item->change->name, stored->name) == 0 &&
	    stored_home(item->change, shares) == stored_home(stored, shares))
		return error_set(error, STATUS_ALREADY_EXISTS,
				 "there is a draft %s already, and a draft cannot be "
				 "altered; drop it, or choose another name",
				 stored->name);
	return true;
}

static bool refuse_span(const struct share *share, struct error *error)
{
	return error_set(
		error, STATUS_INVALID_DATA,
		"one transaction cannot concern both a draft or trial of the share %s and what is "
		"outside that",
		share->name);
}

static bool admit_home(const struct stored_change *stored, const struct shares *shares,
		       const struct share **home, struct error *error)
{
	const struct share *share = stored_home(stored, shares);

	if (!share)
		return true;
	if (*home && *home != share)
		return refuse_span(share, error);
	*home = share;
	if (!share_is_joined(share))
		return share_refuse_unjoined(share, error);
	return !share->is_read_only ||
	       error_set(error, STATUS_ACCESS_DENIED,
			 "the %s is in the share %s, which this host has joined read-only",
			 stored_kind_name(stored->kind), share->name);
}

bool stored_edits_admit(const struct stored_edits *edits, const struct changes *changes,
			const struct stored_list *list, const struct shares *shares,
			const struct share **home, struct error *error)
{
	*home = NULL;
	for (size_t i = 0; i < edits->ended_count; i++) {
		const struct stored_item *item = stored_list_find(list, edits->ended[i]);

		if (!item)
			return error_set(error, STATUS_CONFLICT,
					 edits->trial.step > TRIAL_BEGINS
						 ? "the trial has ended meanwhile"
						 : STORED_IS_GONE);
		if (!admit_home(item->change, shares, home, error))
			return false;
	}
	EACH_STORED(item, edits->added)
	if (!stored_name_is_free(item->change, list, shares, error) ||
	    !admit_home(item->change, shares, home, error))
		return false;
	for (size_t i = 0; *home && i < changes->count; i++)
		if (!path_below((*home)->path, changes->items[i].path))
			return refuse_span(*home, error);
	return true;
}
