/*
 * `load` reads an application's file generously: it takes maps apart, and lets a value replace a
 * map. Where that would give something else than the key has, a name is written whole, with its
 * dots, or its value gets the tag !exact.
 */
#include "client/mbctl/folder/values_file.h"

#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/spelling.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/inference.h"
#include "client/mbctl/values.h"

#include "client/mbctl/format.h"
#include "client/mbctl/settings/references.h"
#include "client/mbctl/settings/value_words.h"
#include <stdlib.h>

enum {
	/* A name's parts and a json value's levels must fit in a file together. */
	MOST_PARTS = 16,
	MOST_LEVELS = SETTINGS_MOST_DEPTH - MOST_PARTS - 2,
};

struct writer {
	const struct open_key *top;
	const char *path;
	const struct definitions *definitions;
	bool is_override;
	mb_records *in_force; /* read when it is first needed */
};

struct own_value {
	const mb_record *record;
	const struct definition *definition;
	const char *spelling; /* or NULL */
};

bool values_file_holds(const mb_record *record)
{
	return record->marks & MB_MARK_SCOPED && !(record->attributes & MB_ATTRIBUTE_VOLATILE) &&
	       (record->marks & MB_MARK_NULL || record_reference(record) ||
		!(record->attributes & MB_ATTRIBUTE_SECURE));
}

static struct node *new_node(enum node_kind kind)
{
	return node_make(kind, (struct text_position){ 0 });
}

static struct node *text_node(const char *text, bool is_plain)
{
	return node_from_text(text, is_plain, (struct text_position){ 0 });
}

static struct node *exact(struct node *node)
{
	node->is_exact = true;
	return node;
}

static struct node *stored_node(const struct own_value *value)
{
	const mb_record *reference = record_reference(value->record);
	struct node *node = record_node(reference ? reference : value->record);

	if (reference)
		reference_unpack(node);
	return node;
}

/* A node has one tag, so a reference goes into a map too. */
static struct node *exact_value(const struct own_value *value)
{
	struct node *stored = stored_node(value), *map = new_node(NODE_MAP);

	if (!value->spelling && !stored->is_reference)
		return exact(stored);
	map->first = stored;
	stored->name = "value";
	if (value->spelling) {
		stored->next = text_node(value->spelling, false);
		stored->next->name = "spelling";
	}
	return exact(map);
}

static bool has_repeated_name(const struct node *map)
{
	for (struct node **member = node_sorted(map, strcmp); member[0] && member[1]; member++)
		if (strcmp(member[0]->name, member[1]->name) == 0)
			return true;
	return false;
}

static bool can_be_loaded(const struct node *node, size_t level)
{
	if (node->kind == NODE_SCALAR)
		return strcmp(node->text, SECRET_PLACEHOLDER) != 0;
	NODE_EACH (child, node)
		if (level == MOST_LEVELS || !can_be_loaded(child, level + 1))
			return false;
	return node->kind != NODE_MAP || !has_repeated_name(node);
}

/* The same for what a value does to the names that continue its own. */
static bool loads_as_itself(const struct writer *writer, const struct definition *definition,
			    const struct node *node)
{
	if (node->kind == NODE_NULL)
		return !writer->is_override;
	if (definition->syntax == SYNTAX_INT && node->kind == NODE_SCALAR &&
	    has_leading_zero(node->text))
		return false;
	if (!definition->is_guessed)
		return true;
	return !(node->kind == NODE_MAP && node->first) &&
	       !(writer->is_override &&
		 definitions_continue(writer->definitions, definition->name));
}

/* In a json value, the quotes that a spelling leaves out decide between a number and a text. */
static bool reads_back(const struct node *node)
{
	struct buffer text = { 0 };
	struct remarks remarks = { 0 };

	yaml_write_settings(&text, &(struct configuration){ .tree = node });

	const struct node *read = yaml_read_settings(span_of(scratch_take(&text)), &remarks);

	return read && strcmp(json_node_text(read), json_node_text(node)) == 0;
}

static struct node *null_node(const struct writer *writer, const struct definition *definition)
{
	if (writer->is_override || definition->syntax != SYNTAX_JSON)
		return new_node(NODE_NULL);

	struct node *hide = new_node(NODE_MAP);

	hide->first = text_node("true", true);
	hide->first->name = "hide";
	return exact(hide);
}

/* Without a unit, such a value is a number. */
static bool is_guessed_quantity(const struct definition *definition)
{
	return definition->is_guessed &&
	       (definition->syntax == SYNTAX_SIZE || definition->syntax == SYNTAX_DURATION);
}

static struct node *value_node(const struct writer *writer, const struct own_value *value)
{
	const mb_record *record = value->record;

	if (record->marks & MB_MARK_NULL)
		return null_node(writer, value->definition);

	struct node *stored = stored_node(value), *node = stored;

	if (record->reference)
		node = reference_node(record_reference(record));
	else if (record->marks & MB_MARK_JSON)
		node = (struct node *)json_parse_value(stored->text);
	else if (record->marks & (MB_MARK_NUMERIC | MB_MARK_TRUTH) ||
		 shape_of(record) == SHAPE_NUMBER || is_guessed_quantity(value->definition))
		node = text_node(stored->text,
				 spells_literal(stored->text) || yaml_is_truth(stored->text));
	if (!node || record->marks & MB_MARK_UNFIT || !can_be_loaded(node, 0) ||
	    !loads_as_itself(writer, value->definition, node))
		return exact_value(value);
	if (value->spelling && strncmp(value->spelling, "yaml:", strlen("yaml:")) != 0)
		return exact_value(value);
	if (!value->spelling)
		return style_beyond_type(format_named("yaml"), value->definition, node)
			       ? exact_value(value)
			       : node;
	spelling_apply(value->spelling, node);
	return record->marks & MB_MARK_JSON && !reads_back(node) ? exact_value(value) : node;
}

/* Whether a map of that name would be taken for its value, or would replace one. */
static bool is_in_the_way(struct writer *writer, const char *name)
{
	const struct definition *definition = definition_find(writer->definitions, name);

	if (!definition || (definition->syntax == SYNTAX_JSON && !definition->is_guessed))
		return definition;
	if (!writer->in_force)
		check(mb_get_all_data(session(), writer->top->handle,
				      relative_path(writer->top, writer->path),
				      MB_INHERIT | MB_NULLS, 0, MB_NONE, &writer->in_force));
	for (size_t i = 0; i < writer->in_force->count; i++) {
		const mb_record *record = &writer->in_force->items[i];
		bool holds_place = record->marks & MB_MARK_NULL ||
				   (record->marks & MB_MARK_JSON && record->value.string &&
				    !record->reference &&
				    (strcmp(record->value.string, "{}") == 0 ||
				     strcmp(record->value.string, "null") == 0));

		if (strcasecmp(record->name, name) == 0 && (!record->origin || !holds_place))
			return true;
	}
	return false;
}

static bool may_nest(struct writer *writer, const struct definition *definition)
{
	const char *parts = definition_parts(definition);
	size_t count = 1;

	for (const char *end = parts; (end = strchr(end, '\n')); end++) {
		struct span map = { definition->name, (size_t)(end - parts) };

		if (end == parts || strchr("\n ", end[-1]) || !end[1] || ++count > MOST_PARTS ||
		    is_in_the_way(writer, scratch_copy(map)))
			return false;
	}
	return true;
}

/* Where the map has that member, or would get it. */
static struct node **member_link(struct node *map, const char *name)
{
	struct node **link = &map->first;

	while (*link && strcmp((*link)->name, name) != 0)
		link = &(*link)->next;
	return link;
}

static void add_value(struct writer *writer, struct node *map, const struct own_value *value)
{
	const struct definition *definition = value->definition;
	char *rest = scratch_copy(span_of(
		may_nest(writer, definition) ? definition_parts(definition) : definition->name));

	while (rest) {
		const char *name = strsep(&rest, "\n");
		struct node **link = member_link(map, name);

		if (!*link)
			*link = rest ? new_node(NODE_MAP) : value_node(writer, value);
		map = *link;
		map->name = name;
		layout_respell_key(&definition->layout, map);
	}
}

static int compare_values(const void *left, const void *right)
{
	const struct own_value *a = left, *b = right;

	return definition_compare_order(a->definition, b->definition);
}

static void find_spellings(const struct writer *writer, struct own_value *values, size_t count)
{
	OWNED mb_reply *reply = query("GETSPELLINGS", number_text(writer->top->handle),
				      relative_path(writer->top, writer->path));

	for (size_t i = 0; i + 1 < mb_reply_size(reply); i += 2) {
		struct own_value wanted = { .definition = definition_exact(
						    writer->definitions,
						    mb_reply_string(mb_reply_item(reply, i))) };
		struct own_value *found =
			wanted.definition
				? bsearch(&wanted, values, count, sizeof(*values), compare_values)
				: NULL;

		if (found)
			found->spelling =
				scratch_copy(span_of(mb_reply_string(mb_reply_item(reply, i + 1))));
	}
}

const char *values_file_text(const struct open_key *top, const char *path,
			     const mb_records *records, const struct definitions *definitions)
{
	struct writer writer = { top, path, definitions,
				 .is_override = definitions->scope &&
						!key_below(path, definitions->scope) };
	struct own_value *values = scratch_allocate((records->count + 1) * sizeof(*values));
	struct node *root = new_node(NODE_MAP);
	struct buffer text = { 0 };
	size_t count = 0;

	for (const mb_record *each = records->items; each < records->items + records->count;
	     each++) {
		values[count] =
			(struct own_value){ each, definition_exact(definitions, each->name), NULL };
		count += values[count].definition && values_file_holds(each);
	}
	/* Unlike {}, this can have lines added to it. */
	if (count == 0)
		return "# No values of its own.\n";
	qsort(values, count, sizeof(*values), compare_values);
	find_spellings(&writer, values, count);
	for (size_t i = 0; i < count; i++)
		add_value(&writer, root, &values[i]);
	mb_free(writer.in_force);
	yaml_write_settings(&text, &(struct configuration){ .tree = root });
	return scratch_take(&text);
}
