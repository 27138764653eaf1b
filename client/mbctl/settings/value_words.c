/* Fits a value's shape to its property's type. Whether a text is valid is the daemon's to say. */
#include "client/mbctl/settings/value_words.h"

#include "client/mbctl/format.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/spelling.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/inference.h"
#include "client/mbctl/settings/references.h"
#include "protocol/scalars.h"

static bool has_types(const struct source *source)
{
	return source->format->traits & HAS_TYPES;
}

/* The texts of a reference were escaped together with the names of its maps. */
static void unescape_names(struct node *value)
{
	if (value->name)
		value->name = replace_all(value->name, "$$", "$");
	for (struct node *child = node_first(value) ? value->first : NULL; child;
	     child = child->next)
		unescape_names(child);
}

/* A format that has only text holds a list or a map as JSON. */
static const struct node *value_of(const struct source *source, const struct assignment *assignment)
{
	const struct node *value = assignment->value;
	enum syntax syntax = assignment->definition.syntax;

	if (has_types(source) || value->kind != NODE_SCALAR ||
	    (syntax != SYNTAX_JSON && syntax_shape(syntax) != SHAPE_LIST))
		return value;

	const struct node *parsed =
		assignment->definition.reply ? json_parse_value(value->text) : NULL;

	if (parsed && value->is_reference) {
		unescape_names((struct node *)parsed);
		reference_unpack((struct node *)parsed);
	}
	return parsed && (syntax == SYNTAX_JSON || parsed->kind == NODE_LIST) ? parsed : value;
}

static bool refuse(const struct source *source, const struct assignment *assignment,
		   const char *what)
{
	const struct definition *definition = &assignment->definition;

	failure.hint = definition->is_guessed
			       ? WIDENING_HINT
			       : "'mbctl schema apply' can change the type; json takes any value.";
	add_failure_at(source_place(source, assignment->value),
		       "%s has the type %s, which cannot hold %s", definition->name,
		       scope_syntax_name(definition->syntax), what);
	return false;
}

static const char *const shapes[] = { [NODE_NULL] = "null",
				      [NODE_SCALAR] = "a single value",
				      [NODE_LIST] = "a list",
				      [NODE_MAP] = "a map" };

/* What fits the type may still come out as something that the file did not mean. */
static void notice_other_meaning(const struct source *source, const struct assignment *assignment,
				 const struct node *value)
{
	const struct definition *definition = &assignment->definition;

	if (definition->syntax == SYNTAX_STRING && has_types(source) &&
	    value->kind == NODE_SCALAR && value->is_literal)
		notice("%s: %s is a string, so this value is printed in quotes; %s can change the "
		       "type",
		       place_text(source_place(source, assignment->value)), definition->name,
		       definition->is_guessed ? "--define" : "'mbctl schema apply'");
}

static bool add_text(struct request *request, const struct source *source,
		     const struct assignment *assignment, const struct node *value)
{
	if (value->kind != NODE_SCALAR)
		return refuse(source, assignment, shapes[value->kind]);
	if (strstr(value->text, NODE_NUL))
		return refuse(source, assignment, "a NUL character");
	if (assignment->definition.syntax == SYNTAX_INT && has_leading_zero(value->text))
		return refuse(source, assignment, "a leading zero");
	request_add(request, value->text);
	return true;
}

/* A name that release 1.1.0 defined is printed as it was then. */
static bool takes_spelling(const struct definition *definition)
{
	return !definition->reply || definition->order || definition->layout.format;
}

/* Spring reads hosts=a,b as the list that hosts[0] and hosts[1] would give. */
static bool add_spring_items(struct request *request, const struct source *source,
			     const struct assignment *assignment, const struct node *value)
{
	for (char *rest = scratch_copy(span_of(value->text)); rest;) {
		struct node item = *value;

		item.text = scratch_copy(trim_blanks(span_of(strsep(&rest, ","))));
		if (!add_text(request, source, assignment, &item))
			return false;
	}
	return true;
}

static bool add_items(struct request *request, const struct source *source,
		      const struct assignment *assignment, const struct node *value)
{
	if (value->is_reference)
		return add_text(request, source, assignment, value);
	if (value->kind == NODE_SCALAR && !has_types(source)) {
		if (strchr(value->text, ',') && strcmp(source->format->name, "properties") == 0 &&
		    takes_spelling(&assignment->definition))
			return add_spring_items(request, source, assignment, value);
		if (strchr(value->text, ',') && !assignment->definition.layout.is_repeated)
			notice("%s: %s is a list, and this is one item; write several as [\"a\", "
			       "\"b\"]",
			       place_text(source_place(source, value)),
			       assignment->definition.name);
		return !*value->text || add_text(request, source, assignment, value);
	}
	if (value->kind != NODE_LIST)
		return refuse(source, assignment, shapes[value->kind]);
	NODE_EACH (item, value) {
		if (item->is_literal && has_types(source) && assignment->definition.is_guessed)
			return refuse(source, assignment, "a number, true or false as an item");
		if (!add_text(request, source, assignment, item))
			return false;
	}
	return true;
}

/* A folder's types never widen, so they are loaded as if declared, but are printed as guessed. */
static bool is_stored_as_guessed(const struct definition *definition)
{
	return definition->reply ? field_number(definition->reply, "guessed")
				 : definition->is_guessed;
}

const char *style_beyond_type(const struct file_format *format, const struct definition *definition,
			      const struct node *value)
{
	enum syntax syntax = definition->syntax;

	if (!is_stored_as_guessed(definition) || value->kind != NODE_SCALAR || value->is_reference)
		return NULL;

	bool is_whole = int_parse(span_of(value->text), &(int64_t){ 0 });
	bool is_number = syntax == SYNTAX_INT || syntax == SYNTAX_FLOAT ||
			 (is_whole && (syntax == SYNTAX_SIZE || syntax == SYNTAX_DURATION));

	if (!(format->traits & HAS_TYPES))
		return is_number && *value->text == '+' && !spells_quotes(format->name) ? STYLE_PLUS
											: NULL;
	if (definition->layout.is_untyped)
		return NULL;
	if (!value->is_literal && !value->is_plain)
		return is_number || syntax == SYNTAX_BOOLEAN ? STYLE_TEXT : NULL;
	return syntax == SYNTAX_BOOLEAN && is_whole ? STYLE_NUMBER : NULL;
}

static const char *spelling_for(const struct source *source, const struct assignment *assignment)
{
	const struct definition *definition = &assignment->definition;
	enum syntax syntax = definition->syntax;
	bool is_quantity = syntax == SYNTAX_SIZE || syntax == SYNTAX_DURATION;
	struct spelled spelled = { source->format->name,
				   definition->name,
				   &definition->layout,
				   .is_text = syntax == SYNTAX_STRING || syntax == SYNTAX_MULTISZ ||
					      (is_quantity && !is_stored_as_guessed(definition)),
				   .is_secret = definition->is_secret,
				   .style = style_beyond_type(source->format, definition,
							      assignment->value) };

	return takes_spelling(definition) ? spelling_of(&spelled, assignment->value) : "";
}

bool request_add_value(struct request *request, const struct source *source,
		       const struct assignment *assignment)
{
	const struct node *value = value_of(source, assignment);
	const char *spelling = value == assignment->value ? spelling_for(source, assignment) : "";

	if (strlen(spelling) > SPELLING_MOST_BYTES)
		return add_failure_at(source_place(source, assignment->value),
				      "it takes more than %d KiB to record which parts of %s have "
				      "quotes; write them more alike",
				      SPELLING_MOST_BYTES >> 10, assignment->definition.name);
	request_add(request, spelling);
	if (!*spelling || spelling[strlen(spelling) - 1] == ':')
		notice_other_meaning(source, assignment, value);
	if (node_has_reference(value))
		value = reference_pack(value);
	if (assignment->definition.syntax == SYNTAX_JSON) {
		bool is_lone = value->is_reference &&
			       reference_is_lone(value->text, &(struct placeholder){ 0 });

		request_add(request, is_lone ? value->text : json_node_text(value));
		return true;
	}
	if (syntax_shape(assignment->definition.syntax) == SHAPE_LIST)
		return add_items(request, source, assignment, value);
	return add_text(request, source, assignment, value);
}
