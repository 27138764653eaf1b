/*
 * The daemon merges name by name, and `db` and `db.host` are two names. So where one is to take
 * the other's place, the other is unset, or hidden by a null if it is inherited.
 */
#include "client/mbctl/settings/merging.h"

#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"

#include <stdlib.h>

static int compare_records(const void *left, const void *right)
{
	return strcmp((*(const mb_record *const *)left)->name,
		      (*(const mb_record *const *)right)->name);
}

static void index_records(struct listing *listing, const mb_records *records, bool only_inherited)
{
	listing->items = scratch_allocate((records->count + 1) * sizeof(mb_record *));
	for (const mb_record *each = records->items; each < records->items + records->count; each++)
		if (each->marks & MB_MARK_SCOPED && (!only_inherited || each->origin))
			listing->items[listing->count++] = each;
	qsort(listing->items, listing->count, sizeof(mb_record *), compare_records);
}

static mb_status read_records(const char *path, struct listing *listing)
{
	mb_status status =
		mb_get_all_data(session(), MB_ROOT, path, MB_INHERIT | MB_PARTIAL_PATH | MB_NULLS,
				0, MB_NONE, &listing->reply);

	if (status == MB_OK)
		index_records(listing, listing->reply, false);
	return status;
}

bool node_is_blank(const struct node *value)
{
	return value->kind == NODE_NULL ||
	       (value->kind == NODE_SCALAR ? !*value->text : !value->first);
}

static bool may_change_shape(const struct merging *merging, const struct assignments *all)
{
	for (const struct assignment *each = all->items; each < all->items + all->count; each++)
		if (!each->definition.reply || node_is_blank(each->value) ||
		    definitions_continue(merging->definitions, each->definition.name))
			return true;
	return all->map_count > 0;
}

void merging_read(struct merging *merging, const struct assignments *all)
{
	if (!merging->definitions->scope || !may_change_shape(merging, all))
		return;
	check(read_records(merging->path, &merging->here));
	if (!merging->is_override)
		return;

	mb_status status = read_records(key_parent(merging->path), &merging->above);

	/* Someone who may read only this key knows of its parent what it inherits. */
	if (status == MB_ACCESS_DENIED)
		index_records(&merging->above, merging->here.reply, true);
	else
		check(status);
}

void merging_deinit(struct merging *merging)
{
	mb_free(merging->here.reply);
	mb_free(merging->above.reply);
}

static const mb_record *find(const struct listing *listing, const char *name)
{
	const mb_record *wanted = &(mb_record){ .name = name };
	const mb_record **found = listing->count ? bsearch(&wanted, listing->items, listing->count,
							   sizeof(mb_record *), compare_records)
						 : NULL;

	return found ? *found : NULL;
}

static const mb_record *find_own(const struct merging *merging, const char *name)
{
	const mb_record *record = find(&merging->here, name);

	return record && !record->origin ? record : NULL;
}

/* What the file is merged with. */
static const mb_record *find_underlying(const struct merging *merging, const char *name)
{
	return find(merging->prunes ? &merging->above : &merging->here, name);
}

static bool is_null(const mb_record *record)
{
	return record && record->marks & MB_MARK_NULL;
}

static bool is_json(const mb_record *record, const char *text)
{
	return record && !record->reference && record->marks & MB_MARK_JSON &&
	       record->value.string && strcmp(record->value.string, text) == 0;
}

/* The others give way to a map by themselves. */
static bool is_real(const mb_record *record)
{
	return record && !is_null(record) && !is_json(record, "null") && !is_json(record, "{}");
}

static bool is_empty_list(const mb_record *record)
{
	return is_json(record, "[]") ||
	       (record && !record->reference && !(record->marks & MB_MARK_HIDDEN) &&
		record->value.type == MB_MULTISZ && record->value.size == 0);
}

bool merging_fills_place(const struct merging *merging, const struct definition *definition)
{
	for (const char *dot = definition->name; (dot = strchr(dot, '.')); dot++) {
		const char *name = scratch_copy(
			(struct span){ definition->name, (size_t)(dot - definition->name) });
		const struct definition *map = definition_exact(merging->definitions, name);
		const mb_record *above = find(&merging->above, name),
				*here = find(&merging->here, name);

		if (map && map->is_guessed &&
		    (is_json(here, "{}") || is_json(here, "null") || is_empty_list(here) ||
		     is_empty_list(above)))
			return true;
	}
	return false;
}

static bool has_members(const struct merging *merging, const struct definition *map)
{
	for (const struct definition *each = NULL;
	     (each = definitions_next_under(merging->definitions, map, each));)
		if (find_underlying(merging, each->name))
			return true;
	return false;
}

bool merging_skips(const struct merging *merging, const struct assignment *assignment)
{
	const struct definition *definition = &assignment->definition;
	const struct node *value = assignment->value;

	/* In a base, `db:` is more likely a heading whose lines are commented out. */
	if (value->kind == NODE_NULL)
		return !merging->is_override && !definition->reply &&
		       !definition->layout.is_untyped &&
		       definitions_next_under(merging->definitions, definition, NULL);
	return value->kind == NODE_MAP && !value->first && definition->is_guessed &&
	       !is_real(find_underlying(merging, definition->name)) &&
	       has_members(merging, definition);
}

static bool is_spared(const struct merging *merging, const char *name)
{
	const mb_record *own = find_own(merging, name);
	const struct definition *definition = definition_exact(merging->definitions, name);

	/* A plain reference may have a secret result. */
	return !merging->may_remove_secrets && own && !is_null(own) &&
	       own->attributes & MB_ATTRIBUTE_SECURE &&
	       (!own->reference || (definition && definition->is_secret));
}

bool merging_skips_blank(const struct merging *merging, const struct assignment *assignment)
{
	const struct definition *definition = &assignment->definition;
	const mb_record *in_force = find(&merging->here, definition->name);

	/* A null is also how an override hides what it inherits. */
	if (assignment->value->kind == NODE_NULL)
		return is_spared(merging, definition->name);
	return node_is_blank(assignment->value) && definition->is_secret &&
	       !merging->may_remove_secrets && is_real(in_force);
}

bool merging_replaces_secret(const struct merging *merging, const struct definition *definition)
{
	for (const char *dot = definition->name; (dot = strchr(dot, '.')); dot++) {
		const struct definition *map = definition_exact(
			merging->definitions,
			scratch_copy((struct span){ definition->name,
						    (size_t)(dot - definition->name) }));

		if (map && map->is_secret && !map->layout.is_untyped)
			return true;
	}
	return false;
}

bool merging_sets_null(const struct merging *merging, const struct assignment *assignment)
{
	const struct definition *definition = &assignment->definition;
	const mb_record *own = find_own(merging, definition->name);

	if (!merging->is_override)
		return definition->syntax != SYNTAX_JSON || is_null(own);
	/* Release 1.1.0 stored an override's null so, and loading its file again changes nothing.
	 */
	return definition->order || !is_json(own, "null");
}

/* A properties file may well have both `log` and `log.level`, and so may a schema. */
static bool is_replaceable(const struct definition *definition)
{
	return definition->is_guessed && !definition->layout.is_untyped;
}

static void take_away(const struct merging *merging, const char *name, bool is_inherited,
		      struct plan *plan)
{
	const mb_record *own = find_own(merging, name);

	if (is_spared(merging, name)) {
		failure.hint = "Unset it first, or give --force.";
		add_failure_at(plan->origin.place, "this would remove the secret %s of %s", name,
			       merging->path);
	} else if (is_inherited) {
		plan_add(plan, "SETNULL", "0", merging->path, name);
	} else if (own && !is_null(own)) {
		plan_add(plan, "DELETEDATA", "0", merging->path, name);
	}
}

/* A null hides only what is inherited, so the key's own members of the map have to go. */
static void plan_null_over_map(const struct merging *merging, const struct definition *map,
			       struct plan *plan)
{
	for (const struct definition *each = NULL;
	     (each = definitions_next_under(merging->definitions, map, each));)
		if (is_null(find_own(merging, each->name)))
			plan_add(plan, "DELETEDATA", "0", merging->path, each->name);
		else
			take_away(merging, each->name, false, plan);
}

static void plan_value_over_map(const struct merging *merging, const struct definition *map,
				struct plan *plan)
{
	for (const struct definition *each = NULL;
	     (each = definitions_next_under(merging->definitions, map, each));) {
		const mb_record *above = find(&merging->above, each->name);

		if (is_replaceable(each))
			take_away(merging, each->name, above && !is_null(above), plan);
	}
}

void merging_plan_replacements(const struct merging *merging, const struct assignments *all,
			       struct plan *plan)
{
	for (size_t i = 0; i < all->map_count; i++) {
		const char *name = all->maps[i]->name;
		bool is_inherited = is_real(find(&merging->above, name));

		if (is_replaceable(all->maps[i]) &&
		    (is_inherited || is_real(find_own(merging, name))))
			take_away(merging, name, is_inherited, plan);
	}
	for (const struct assignment *each = all->items; each < all->items + all->count; each++) {
		if (each->value->is_exact)
			continue;
		if (each->value->kind == NODE_NULL && merging->is_override)
			plan_null_over_map(merging, &each->definition, plan);
		else if (each->value->kind != NODE_NULL &&
			 (each->value->kind != NODE_MAP || each->value->first) &&
			 is_replaceable(&each->definition))
			plan_value_over_map(merging, &each->definition, plan);
	}
}
