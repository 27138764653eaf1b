/*
 * Indexes the reply to GETSCOPE. What an INI file's layout adds to a name is kept in the
 * description, in words that also serve a reader, and so goes wherever the definition goes.
 */
#include "client/mbctl/settings/definitions.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/format.h"
#include "client/mbctl/scratch.h"

#include <stdlib.h>

static const char section_words[] = "In the section [";
static const char repeated_words[] = "A line for each item.";
static const char quoted_words[] = "Written in quotes.";

static struct layout layout_of(const mb_reply *property)
{
	const char *description = field_text(property, "description");
	const char *start = strstr(description, section_words), *end = strrchr(description, ']');
	struct layout layout = { .is_flat = field_number(property, "flat"),
				 .is_repeated = strstr(description, repeated_words),
				 .is_quoted = strstr(description, quoted_words) };

	if (start && end > start) {
		start += strlen(section_words);
		layout.section = scratch_copy((struct span){ start, (size_t)(end - start) });
	}
	return layout;
}

static const char *description_of(const struct layout *layout)
{
	struct buffer text = { 0 };

	if (layout->section)
		buffer_printf(&text, "%s%s].", section_words, layout->section);
	if (layout->is_repeated || layout->is_quoted)
		buffer_printf(&text, "%s%s", text.size ? " " : "",
			      layout->is_quoted ? quoted_words : repeated_words);
	return scratch_take(&text);
}

const char *description_keeping_layout(const char *description, const struct definition *old)
{
	const char *words = old ? description_of(&old->layout) : "";

	if (!*words || (description && strstr(description, words)))
		return description;
	return description ? scratch_printf("%s %s", description, words) : words;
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

bool definitions_continue(const struct definitions *definitions, const char *name)
{
	const char *prefix = scratch_printf("%s.", name);
	const char *next = first_from(definitions, prefix)->name;

	return next && strncasecmp(next, prefix, strlen(prefix)) == 0;
}

const char *definitions_suggest(const struct definitions *definitions, const char *name)
{
	struct suggestion suggestion = { .typed = span_of(name) };

	for (size_t i = 0; i < definitions->count; i++)
		suggestion_consider(&suggestion, definitions->items[i].name);
	return suggestion.best;
}

void request_add_new(struct request *request, const struct definition *definition)
{
	const char *description = description_of(&definition->layout);
	unsigned attributes =
		MB_ATTRIBUTE_INHERIT | (definition->is_secret ? MB_ATTRIBUTE_SECURE : 0);

	request_add(request, "NEW", definition->name, scope_syntax_name(definition->syntax),
		    "ATTRIBUTES", number_text(attributes));
	if (*description)
		request_add(request, "DESCRIPTION", description);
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
