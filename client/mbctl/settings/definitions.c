/* Indexes the reply to GETSCOPE, and words new definitions for SETSCOPE. */
#include "client/mbctl/settings/definitions.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/format.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/layout.h"

#include <stdlib.h>

static struct layout layout_of(const mb_reply *property)
{
	bool has_field = field_number(property, "order") ||
			 mb_reply_type_of(mb_reply_find(property, "layout")) == MB_REPLY_STRING;
	struct layout layout = layout_parse(
		has_field ? field_text(property, "layout")
			  : layout_from_description(field_text(property, "description")));

	layout.is_flat = field_number(property, "flat");
	return layout;
}

static int compare_definitions(const void *left, const void *right)
{
	const struct definition *a = left, *b = right;
	int order = strcasecmp(a->name, b->name);

	return order ? order : strcmp(a->name, b->name);
}

void definitions_sort(struct definitions *definitions)
{
	qsort(definitions->items, definitions->count, sizeof(*definitions->items),
	      compare_definitions);
}

struct definitions definitions_index(mb_reply *reply)
{
	struct definitions all = { .reply = reply };

	if (*field_text(reply, "scope"))
		all.scope = scratch_copy(span_of(field_text(reply, "scope")));

	const mb_reply *properties = mb_reply_find(all.reply, "properties");

	all.items = scratch_allocate((mb_reply_size(properties) + 1) * sizeof(*all.items));
	REPLY_EACH (property, properties) {
		struct definition *definition = &all.items[all.count++];

		*definition = (struct definition){
			.name = field_text(property, "name"),
			.is_secret = field_number(property, "attributes") & MB_ATTRIBUTE_SECURE,
			.is_guessed = field_number(property, "guessed"),
			.order = field_number(property, "order"),
			.parts = *field_text(property, "parts") ? field_text(property, "parts")
								: NULL,
			.layout = layout_of(property),
			.reply = property,
		};
		if (!scope_syntax_parse(span_of(field_text(property, "type")), &definition->syntax))
			definition->syntax = SYNTAX_STRING;
	}
	definitions_sort(&all);
	return all;
}

struct definitions definitions_fetch(const char *path)
{
	return definitions_index(query("GETSCOPE", "0", path));
}

struct definitions definitions_try(mb_client *client, const char *path)
{
	mb_reply *reply = NULL;

	mb_command(client, 3, (const char *[]){ "GETSCOPE", "0", path }, NULL, &reply);
	return definitions_index(reply);
}

void definitions_deinit(struct definitions *definitions)
{
	mb_free(definitions->reply);
	*definitions = (struct definitions){ 0 };
}

/* The first that does not sort before `name` in any case; its name is NULL at the end. */
static const struct definition *first_from(const struct definitions *definitions, const char *name)
{
	size_t low = 0, high = definitions->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (strcasecmp(definitions->items[middle].name, name) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return &definitions->items[low];
}

const struct definition *definition_exact(const struct definitions *definitions, const char *name)
{
	return bsearch(&(struct definition){ .name = name }, definitions->items, definitions->count,
		       sizeof(*definitions->items), compare_definitions);
}

const struct definition *definition_find(const struct definitions *definitions, const char *name)
{
	const struct definition *exact = definition_exact(definitions, name);
	const struct definition *first = exact ? exact : first_from(definitions, name);

	return first->name && strcasecmp(first->name, name) == 0 ? first : NULL;
}

const char *definition_parts(const struct definition *definition)
{
	if (definition->parts || definition->layout.is_flat)
		return definition->parts ? definition->parts : definition->name;

	char *parts = scratch_copy(span_of(definition->name));

	for (char *dot = parts; (dot = strchr(dot, '.'));)
		*dot = '\n';
	return parts;
}

void definition_set_parts(struct definition *definition, const char *parts)
{
	if (strchr(parts, '.') && strchr(parts, '\n'))
		definition->parts = parts;
	else if (strchr(parts, '.'))
		definition->layout.is_flat = true;
}

/* The next whose name is this one in any case, a dot, and more. */
static const struct definition *next_continuing(const struct definitions *definitions,
						const char *name, const struct definition *previous)
{
	const struct definition *next =
		previous ? previous + 1 : first_from(definitions, scratch_printf("%s.", name));
	size_t size = strlen(name);

	return next->name && strncasecmp(next->name, name, size) == 0 && next->name[size] == '.'
		       ? next
		       : NULL;
}

bool definitions_continue(const struct definitions *definitions, const char *name)
{
	return next_continuing(definitions, name, NULL);
}

const struct definition *definitions_next_under(const struct definitions *definitions,
						const struct definition *map,
						const struct definition *previous)
{
	size_t size = strlen(map->name);

	while ((previous = next_continuing(definitions, map->name, previous))) {
		const char *parts = definition_parts(previous);

		if (parts[size] == '\n' && strncmp(parts, definition_parts(map), size) == 0)
			break;
	}
	return previous;
}

bool definition_for_map(const struct definitions *definitions, const char *name,
			struct definition *map)
{
	const struct definition *member = NULL;
	size_t size = strlen(name);

	for (const struct definition *each = NULL;
	     (each = next_continuing(definitions, name, each));)
		if (definition_parts(each)[size] == '\n' &&
		    (!member || strncmp(each->name, name, size) == 0))
			member = each;
	if (!member)
		return false;
	*map = (struct definition){ .name = scratch_copy((struct span){ member->name, size }),
				    .syntax = SYNTAX_JSON,
				    .is_guessed = true };
	definition_set_parts(map, scratch_copy((struct span){ definition_parts(member), size }));
	return true;
}

const char *definitions_suggest(const struct definitions *definitions, const char *name)
{
	struct suggestion suggestion = { .typed = span_of(name) };

	for (size_t i = 0; i < definitions->count; i++)
		suggestion_consider(&suggestion, definitions->items[i].name);
	return suggestion.best;
}

int definition_compare_order(const struct definition *a, const struct definition *b)
{
	if (a->order == b->order)
		return strcmp(a->name, b->name);
	return b->order == 0 || (a->order != 0 && a->order < b->order) ? -1 : 1;
}

static int compare_orders(const void *left, const void *right)
{
	return definition_compare_order(*(const struct definition *const *)left,
					*(const struct definition *const *)right);
}

const struct definition **definitions_in_order(const struct definitions *definitions)
{
	const struct definition **all =
		scratch_allocate((definitions->count + 1) * sizeof(struct definition *));

	for (size_t i = 0; i < definitions->count; i++)
		all[i] = &definitions->items[i];
	qsort(all, definitions->count, sizeof(struct definition *), compare_orders);
	return all;
}

void request_add_new(struct request *request, const struct definition *definition)
{
	const char *layout = layout_text(&definition->layout);
	unsigned attributes =
		MB_ATTRIBUTE_INHERIT | (definition->is_secret ? MB_ATTRIBUTE_SECURE : 0);

	request_add(request, "NEW", definition->name, scope_syntax_name(definition->syntax),
		    "ATTRIBUTES", number_text(attributes));
	if (definition->is_guessed)
		request_add(request, "GUESSED");
	if (*layout)
		request_add(request, "LAYOUT", layout);
	if (definition->parts)
		request_add(request, "PARTS", definition->parts);
	if (definition->layout.is_flat)
		request_add(request, "FLAT");
}

const char *property_bound(const mb_reply *property, const char *which)
{
	const char *text = field_text(property, scratch_printf("%s_text", which));

	if (*text)
		return text;
	return field_number(property, which) ? number_text(field_number(property, which)) : NULL;
}

mb_record *property_default(const mb_reply *property)
{
	const mb_reply *value = mb_reply_find(property, "default");
	mb_record *record = NULL;

	if (mb_reply_type_of(value) != MB_REPLY_NULL)
		check_decoded(mb_decode_record(value, &record));
	return record;
}

bool property_type_has(const mb_reply *property, enum syntax_trait trait)
{
	enum syntax syntax;

	return syntax_parse(span_of(field_text(property, "type")), &syntax) &&
	       syntax_has(syntax, trait);
}

const struct attribute_name attribute_names[] = {
	{ MB_ATTRIBUTE_INHERIT, "INHERIT", "inherit" },
	{ MB_ATTRIBUTE_SECURE, "SECURE", "secure" },
	{ MB_ATTRIBUTE_REFERENCE, "REFERENCE", "reference" },
	{ MB_ATTRIBUTE_VOLATILE, "VOLATILE", "volatile" },
	{ MB_ATTRIBUTE_INSERT_PATH, "INSERT_PATH", "insert_path" },
	{ 0 },
};

const struct definition_entry definition_entries[] = {
	{ "id", "ID", OPTION_ID, 0 },
	{ "user_type", "USERTYPE", OPTION_USER_TYPE, 0 },
	{ "min", "MIN", OPTION_MIN, 0 },
	{ "max", "MAX", OPTION_MAX, 0 },
	{ "pattern", "PATTERN", OPTION_PATTERN, 0 },
	{ "default", "DEFAULT", OPTION_DEFAULT_VALUE, 0 },
	{ "description", "DESCRIPTION", OPTION_DESCRIPTION, 0 },
	{ "inherit", NULL, OPTION_INHERIT, MB_ATTRIBUTE_INHERIT },
	{ "secure", NULL, OPTION_SECURE, MB_ATTRIBUTE_SECURE },
	{ "volatile", NULL, OPTION_VOLATILE, MB_ATTRIBUTE_VOLATILE },
	{ "insert_path", NULL, OPTION_END, MB_ATTRIBUTE_INSERT_PATH },
};
