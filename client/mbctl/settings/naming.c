/*
 * Each value of the file ends up in exactly one assignment, or in an error. A map is taken apart,
 * so that overrides merge with it. It stays whole if it is declared json, or if its keys give no
 * names.
 */
#include "client/mbctl/settings/naming.h"

#include "client/mbctl/formats/env.h"
#include "client/mbctl/formats/indexes.h"
#include "client/mbctl/formats/spelling.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/inference.h"

#include <stdlib.h>

struct naming {
	const struct source *source;
	const struct definitions *definitions;
	unsigned traits;
	struct buffer found; /* of struct assignment */
	struct buffer maps;  /* of pointers to definitions */
};

static bool has_control_character(const char *text)
{
	for (const unsigned char *at = (const unsigned char *)text; *at; at++)
		if (*at < ' ' || *at == 0x7f || (*at == 0xc2 && at[1] < 0xa0))
			return true;
	return !text_fits_string(text);
}

/* Why a scope cannot have the name, or NULL. */
static const char *name_fault(const char *name)
{
	size_t size = strlen(name);

	if (size == 0)
		return "is empty";
	if (size > NAME_MOST_BYTES)
		return scratch_printf("is longer than %d bytes", NAME_MOST_BYTES);
	if (*name == ' ' || name[size - 1] == ' ')
		return "has a space at its end";
	return has_control_character(name) ? "has a control character" : NULL;
}

static bool gives_names(const char *name, const struct node *map)
{
	NODE_EACH (member, map) {
		void *mark = scratch_mark();
		bool is_name =
			*member->name && !name_fault(scratch_printf("%s.%s", name, member->name));

		scratch_release(mark);
		if (!is_name)
			return false;
	}
	return true;
}

static bool is_taken_apart(const struct naming *naming, const char *name, const struct node *value)
{
	const struct definition *definition = definition_find(naming->definitions, name);

	if (value->kind != NODE_MAP || !value->first || value->is_exact ||
	    !gives_names(name, value))
		return false;
	return !definition || definition->syntax != SYNTAX_JSON || definition->is_guessed ||
	       (strcmp(definition->name, name) != 0 &&
		definitions_continue(naming->definitions, name));
}

static int compare_assignments(const void *left, const void *right)
{
	const struct assignment *a = *(const struct assignment *const *)left;
	const struct assignment *b = *(const struct assignment *const *)right;
	int order = strcmp(a->definition.name, b->definition.name);

	return order ? order : (a > b) - (a < b);
}

static struct assignment **sort_assignments(struct assignment *items, size_t count)
{
	struct assignment **sorted = scratch_allocate((count + 1) * sizeof(struct assignment *));

	for (size_t i = 0; i < count; i++)
		sorted[i] = &items[i];
	qsort(sorted, count, sizeof(struct assignment *), compare_assignments);
	return sorted;
}

/* As `b.c: 1` and `b: {c: 2}` do. `start` is where the map's assignments begin. */
static bool gave_a_name_twice(struct naming *naming, const struct node *map, size_t start)
{
	bool has_dot = false;

	NODE_EACH (member, map)
		has_dot |= strchr(member->name, '.') != NULL;
	if (!has_dot || !(naming->traits & HAS_TYPES))
		return false;
	for (struct assignment **each =
		     sort_assignments((void *)(naming->found.data + start),
				      (naming->found.size - start) / sizeof(struct assignment));
	     each[0] && each[1]; each++)
		if (strcmp(each[0]->definition.name, each[1]->definition.name) == 0)
			return true;
	return false;
}

static void add_value(struct naming *naming, const char *name, const char *parts,
		      const struct node *value, struct layout layout);

/* False, with nothing added, if the map has to stay whole after all. */
static bool add_members(struct naming *naming, const char *name, const char *parts,
			const struct node *map, const struct layout *layout)
{
	const struct definition *definition = definition_exact(naming->definitions, name);
	size_t start = naming->found.size, maps_start = naming->maps.size;
	struct layout inner = {
		.section = naming->traits & HAS_SECTIONS && strchr(name, '.') ? name : NULL,
		.bare_keys = layout->bare_keys,
	};

	NODE_EACH (member, map)
		add_value(naming, scratch_printf("%s.%s", name, member->name),
			  scratch_printf("%s\n%s", parts, member->name), member, inner);
	if (gave_a_name_twice(naming, map, start)) {
		naming->found.size = start;
		naming->maps.size = maps_start;
		return false;
	}
	if (definition)
		buffer_append(&naming->maps, &definition, sizeof(struct definition *));
	return true;
}

/* A section that was empty is a name of its own, whose dots do not nest. */
static bool fills_flat_section(const struct naming *naming, const struct layout *layout)
{
	const struct definition *section =
		layout->section ? definition_exact(naming->definitions, layout->section) : NULL;

	return section && section->is_guessed && section->layout.is_flat;
}

static void add_value(struct naming *naming, const char *name, const char *parts,
		      const struct node *value, struct layout layout)
{
	layout_learn_key(&layout, value);
	if (is_taken_apart(naming, name, value) && add_members(naming, name, parts, value, &layout))
		return;
	if (naming->found.size == NAMES_MOST * sizeof(struct assignment))
		fail_at(source_place(naming->source, value), "more than %d names", NAMES_MOST);
	layout.is_untyped = !(naming->traits & HAS_TYPES);

	struct assignment assignment = { value, .definition = { .name = name, .layout = layout } };

	if (naming->traits & HAS_TYPES || fills_flat_section(naming, &layout))
		definition_set_parts(&assignment.definition, parts);
	buffer_append(&naming->found, &assignment, sizeof(assignment));
}

/* Whether a name at the top level would otherwise be printed in another way. */
static bool is_flat(const struct naming *naming, const char *name)
{
	if (naming->traits & HAS_VARIABLES)
		return strcmp(env_variable(name, false), name) != 0;
	if (naming->traits & DOTS_NEST)
		return *name == '.' || name[strlen(name) - 1] == '.' || strstr(name, "..");
	return strchr(name, '.');
}

static bool is_defined(const char *name, const void *definitions)
{
	return definition_find(definitions, name);
}

static void add_top_level(struct naming *naming)
{
	const struct node *root = naming->source->root;

	if (naming->traits & DOTS_NEST)
		root = indexes_gather(root, is_defined, naming->definitions);
	NODE_EACH (value, root) {
		const char *fault = name_fault(value->name);

		if (fault)
			add_failure_at(source_place(naming->source, value),
				       "this cannot be a name, since it %s", fault);
		else
			add_value(naming, value->name, value->name, value,
				  (struct layout){ .is_flat = is_flat(naming, value->name) });
	}
}

/* Two spellings can give one name, as `db.host: a` and `db: {host: b}` do. */
static void refuse_same_names(const struct source *source, struct assignments *all)
{
	struct assignment **sorted = sort_assignments(all->items, all->count);
	size_t kept = 0;

	for (size_t i = all->count; i-- > 1;) {
		if (strcmp(sorted[i - 1]->definition.name, sorted[i]->definition.name) != 0)
			continue;
		add_failure_at(source_place(source, sorted[i]->value),
			       "%s is also given on line %u", sorted[i]->definition.name,
			       sorted[i - 1]->value->name_position.line);
		sorted[i]->value = NULL;
	}
	for (size_t i = 0; i < all->count; i++)
		if (all->items[i].value)
			all->items[kept++] = all->items[i];
	all->count = kept;
}

/* The definitions under the names of their variables. Each one's `reply` tells which it is. */
static struct definitions as_variables(const struct definitions *definitions)
{
	struct definitions variables = *definitions;

	variables.items = scratch_allocate((variables.count + 1) * sizeof(*variables.items));
	for (size_t i = 0; i < variables.count; i++) {
		variables.items[i] = definitions->items[i];
		variables.items[i].name = env_variable(definitions->items[i].name, false);
	}
	definitions_sort(&variables);
	return variables;
}

enum match {
	BY_SPELLING,
	IN_ANY_CASE,
	BY_VARIABLE,
};

static enum match loosest_match(const struct naming *naming)
{
	if (naming->traits & HAS_VARIABLES)
		return BY_VARIABLE;
	return naming->traits & KEEPS_CASE && naming->source->may_define ? BY_SPELLING
									 : IN_ANY_CASE;
}

/* A definition goes to the name that matches it best, so that `port` and `PORT` stay two. */
static void find_definitions(const struct naming *naming, struct assignments *all)
{
	const struct definitions *known = naming->definitions;
	enum match last = loosest_match(naming);
	struct definitions variables = last == BY_VARIABLE ? as_variables(known) : *known;
	bool *taken = scratch_allocate(known->count + 1);

	for (enum match match = BY_SPELLING; match <= last; match++) {
		for (struct assignment *each = all->items; each < all->items + all->count; each++) {
			const char *name = each->definition.name;
			const struct definition *found =
				match == IN_ANY_CASE
					? definition_find(known, name)
					: definition_exact(
						  match == BY_VARIABLE ? &variables : known, name);

			if (found && match == BY_VARIABLE)
				found = definition_exact(known, field_text(found->reply, "name"));
			if (!found || each->definition.reply || taken[found - known->items])
				continue;
			if (match == IN_ANY_CASE && naming->traits & KEEPS_CASE)
				notice("%s: %s is taken for %s; with --define it is a name of its "
				       "own",
				       place_text(source_place(naming->source, each->value)), name,
				       found->name);
			taken[found - known->items] = true;
			each->definition = *found;
		}
	}
}

/* A map is a new name too when it is hidden, emptied or replaced. */
static void define_new_name(const struct naming *naming, struct assignment *assignment)
{
	const struct node *value = assignment->value;
	struct definition *definition = &assignment->definition, map;
	bool is_whole_map = value->kind == NODE_MAP && value->first;
	bool is_empty = value->kind == NODE_MAP
				? !value->first
				: value->kind == NODE_NULL && naming->traits & HAS_TYPES;

	definition->syntax = infer_syntax(value);
	definition->is_guessed = !is_whole_map;
	if (!definition_for_map(naming->definitions, definition->name, &map))
		return;
	if (is_whole_map)
		add_failure_at(
			source_place(naming->source, value),
			"%s cannot be merged: a key in it is empty, too long or has a control "
			"character, or two give the same name",
			definition->name);
	if (is_empty) {
		*definition = map;
		assignment->is_known = true;
	}
}

struct assignments name_values(const struct source *source, const struct definitions *definitions)
{
	struct naming naming = { source, definitions, .traits = source->format->traits };

	add_top_level(&naming);

	struct assignments all = { .count = naming.found.size / sizeof(*all.items),
				   .map_count = naming.maps.size / sizeof(struct definition *) };

	all.items = (void *)scratch_take(&naming.found);
	all.maps = (void *)scratch_take(&naming.maps);
	refuse_same_names(source, &all);
	find_definitions(&naming, &all);
	for (size_t i = 0; i < all.count; i++)
		if (!all.items[i].definition.reply)
			define_new_name(&naming, &all.items[i]);
	return all;
}
