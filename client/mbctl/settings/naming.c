/*
 * Each value of the file ends up in exactly one assignment, or in an error. A map is taken apart
 * only where GETCONFIG would put it together again; otherwise it stays whole, as json.
 */
#include "client/mbctl/settings/naming.h"

#include "client/mbctl/formats/env.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/inference.h"

#include "client/mbctl/formats/indexes.h"
#include "client/mbctl/formats/spelling.h"
#include <ctype.h>
#include <stdlib.h>

struct naming {
	const struct source *source;
	const struct definitions *definitions;
	unsigned traits;
	struct buffer found; /* of struct assignment */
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

/* A word, rather than data such as a URL or a number. */
static bool is_plain_key(const char *key)
{
	for (const unsigned char *at = (const unsigned char *)key; *at; at++)
		if (*at < 0x80 && !isalnum(*at) && *at != '_' && *at != '-')
			return false;
	return key[strspn(key, "-0123456789")];
}

static bool has_plain_keys(const struct node *map)
{
	for (struct node **member = node_sorted(map, strcasecmp); *member; member++)
		if (!is_plain_key(member[0]->name) ||
		    (member[1] && strcasecmp(member[0]->name, member[1]->name) == 0))
			return false;
	return true;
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

static bool is_taken_apart(const struct naming *naming, const char *name, const struct node *value,
			   bool is_flat)
{
	const struct definition *definition = definition_find(naming->definitions, name);
	bool is_map = value->kind == NODE_MAP;

	if (!is_map && (value->kind != NODE_NULL || !(naming->traits & HAS_TYPES)))
		return false;
	/* `db:` with nothing under it sets none of the names below it. */
	if (!node_first(value))
		return !definition && definitions_continue(naming->definitions, name);
	if (definition && definition->syntax == SYNTAX_JSON && strcmp(definition->name, name) == 0)
		return false;
	if (!gives_names(name, value))
		return false;
	return naming->traits & HAS_SECTIONS || definitions_continue(naming->definitions, name) ||
	       (!is_flat && has_plain_keys(value));
}

static void add_value(struct naming *naming, const char *name, const struct node *value,
		      struct layout layout)
{
	layout_learn_key(&layout, value);
	if (is_taken_apart(naming, name, value, layout.is_flat)) {
		if (!node_first(value) && naming->traits & HAS_TYPES)
			notice("%s: %s is empty here, which changes none of the values of %s.*",
			       place_text(source_place(naming->source, value)), name, name);

		struct layout inner = {
			.section = naming->traits & HAS_SECTIONS && strchr(name, '.') ? name : NULL,
			.exceptions = layout.exceptions,
		};

		NODE_EACH (member, value)
			add_value(naming, scratch_printf("%s.%s", name, member->name), member,
				  inner);
		return;
	}
	if (naming->found.size == NAMES_MOST * sizeof(struct assignment))
		fail_at(source_place(naming->source, value), "more than %d names", NAMES_MOST);
	layout.is_untyped = !(naming->traits & HAS_TYPES);

	struct assignment assignment = { value, .definition = { .name = name, .layout = layout } };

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
			add_value(naming, value->name, value,
				  (struct layout){ .is_flat = is_flat(naming, value->name) });
	}
}

static int compare_assignments(const void *left, const void *right)
{
	const struct assignment *a = *(const struct assignment *const *)left;
	const struct assignment *b = *(const struct assignment *const *)right;
	int order = strcmp(a->definition.name, b->definition.name);

	return order ? order : (a > b) - (a < b);
}

/* Two spellings can give one name, as `db.host: a` and `db: {host: b}` do. */
static void refuse_same_names(const struct source *source, struct assignments *all)
{
	struct assignment **sorted =
		scratch_allocate((all->count + 1) * sizeof(struct assignment *));
	size_t kept = 0;

	for (size_t i = 0; i < all->count; i++)
		sorted[i] = &all->items[i];
	qsort(sorted, all->count, sizeof(struct assignment *), compare_assignments);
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

/* A definition goes to the name that matches it best, so that `port` and `PORT` stay two. */
static void find_definitions(const struct naming *naming, struct assignments *all)
{
	const struct definitions *known = naming->definitions;
	enum match last = naming->traits & HAS_VARIABLES ? BY_VARIABLE : IN_ANY_CASE;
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
			taken[found - known->items] = true;
			each->definition = *found;
		}
	}
}

struct assignments name_values(const struct source *source, const struct definitions *definitions)
{
	struct naming naming = { source, definitions, source->format->traits, { 0 } };

	add_top_level(&naming);

	struct assignments all = { .count = naming.found.size / sizeof(*all.items) };

	all.items = (void *)scratch_take(&naming.found);
	refuse_same_names(source, &all);
	find_definitions(&naming, &all);
	for (size_t i = 0; i < all.count; i++)
		if (!all.items[i].definition.reply)
			all.items[i].definition.syntax = infer_syntax(all.items[i].value);
	return all;
}
