/* Asks whether a type gives a value back as it was written, and finds the nearest one that does. */
#include "client/mbctl/settings/widening.h"

#include "client/mbctl/key_path.h"
#include "client/mbctl/settings/inference.h"
#include "protocol/scalars.h"

static bool is_whole_number(const char *text)
{
	return int_parse(span_of(text), &(int64_t){ 0 }) && !has_leading_zero(text);
}

static bool holds_text(enum syntax syntax, const char *text)
{
	struct span span = span_of(text);

	if (syntax == SYNTAX_INT)
		return is_whole_number(text);
	if (syntax == SYNTAX_FLOAT)
		return float_parse(span, &(double){ 0 }) && !has_leading_zero(text);
	if (syntax == SYNTAX_BOOLEAN)
		return boolean_parse(span, &(bool){ 0 });
	if (syntax == SYNTAX_DURATION)
		return duration_parse(span, &(int64_t){ 0 });
	if (syntax == SYNTAX_SIZE)
		return size_parse(span, &(uint64_t){ 0 });
	return text_fits_string(text);
}

bool has_fraction(const char *text)
{
	return strpbrk(text, ".eE") && holds_text(SYNTAX_FLOAT, text);
}

/* In a format with types, a number must stay a number, and text must stay text. */
static bool keeps_kind(enum syntax syntax, const struct node *value)
{
	if (syntax == SYNTAX_INT)
		return value->is_literal;
	if (syntax == SYNTAX_FLOAT)
		return value->is_literal || value->is_plain;
	if (syntax == SYNTAX_BOOLEAN)
		return (value->is_literal || value->is_plain) && !is_whole_number(value->text);
	if (syntax == SYNTAX_DURATION || syntax == SYNTAX_SIZE)
		return value->is_literal == int_parse(span_of(value->text), &(int64_t){ 0 });
	return syntax == SYNTAX_STRING && !value->is_literal;
}

/* An empty line in INI clears what came before it, and is no item that a list can have. */
static bool has_only_text(const struct node *list)
{
	NODE_EACH (item, list)
		if (item->kind != NODE_SCALAR || !*item->text)
			return false;
	return true;
}

static bool holds(enum syntax syntax, const struct node *value, bool has_types)
{
	if (syntax == SYNTAX_JSON)
		return true;
	if (value->kind == NODE_LIST)
		return syntax == SYNTAX_MULTISZ &&
		       (has_types ? infer_syntax(value) == syntax : has_only_text(value));
	return value->kind == NODE_SCALAR && holds_text(syntax, value->text) &&
	       (!has_types || keeps_kind(syntax, value));
}

typedef bool record_test(const mb_record *record);

/* Whether each value of the name in the scope passes. False if one cannot be read. */
static bool all_values_pass(const char *scope, const char *name, record_test *passes)
{
	OWNED mb_names *paths = NULL;

	if (mb_get_data_paths(session(), MB_ROOT, scope, name, &paths) != MB_OK)
		return false;
	for (size_t i = 0; i < paths->count; i++) {
		OWNED mb_record *record = NULL;
		mb_status status = mb_get_record(session(), MB_ROOT, paths->items[i], name,
						 MB_REVEAL, &record);

		if (status == MB_DATA_NOT_FOUND) /* a null */
			continue;
		if (status != MB_OK ||
		    record->marks & (MB_MARK_HIDDEN | MB_MARK_SEALED | MB_MARK_UNFIT) ||
		    !passes(record))
			return false;
	}
	return true;
}

static bool is_json_null(const mb_record *record)
{
	return record->marks & MB_MARK_JSON && strcmp(record->value.string, "null") == 0;
}

static bool is_empty_list(const mb_record *record)
{
	return record->value.type == MB_MULTISZ && record->value.size == 0;
}

static bool has_unit(const mb_record *record)
{
	return record->value.type == MB_STRING && !is_whole_number(record->value.string);
}

bool may_write(const char *path)
{
	OWNED mb_reply *rights = query("GETRIGHTS");

	REPLY_EACH (rule, mb_reply_find(rights, "rules"))
		if (field_number(rule, "write") && key_below(field_text(rule, "path"), path))
			return true;
	return false;
}

/* A format that has only text prints null as nothing, and a list or a map as JSON. */
static bool tells_type(const struct node *value, bool has_types)
{
	if (value->kind != NODE_SCALAR)
		return node_first(value);
	return has_types || !strchr("[{", *value->text);
}

/* json holds the value anyway, so it stays for someone who may not define. */
static enum syntax decided_syntax(const char *scope, const struct assignment *assignment,
				  bool has_types)
{
	const struct definition *definition = &assignment->definition;
	enum syntax syntax = assignment->value->is_reference ? assignment->result_syntax
							     : infer_syntax(assignment->value);

	/* In INI, a name without a value is a real one. */
	return syntax != SYNTAX_JSON && !definition->layout.is_untyped &&
			       tells_type(assignment->value, has_types) &&
			       all_values_pass(scope, definition->name, is_json_null) &&
			       may_write(scope)
		       ? syntax
		       : SYNTAX_JSON;
}

/* Whether the stored values would be printed the same as strings. */
static bool are_all_text(const char *scope, const struct definition *definition)
{
	if (definition->syntax == SYNTAX_MULTISZ)
		return false;
	return definition->layout.is_untyped ||
	       ((definition->syntax == SYNTAX_DURATION || definition->syntax == SYNTAX_SIZE) &&
		all_values_pass(scope, definition->name, has_unit));
}

enum syntax revised_syntax(const char *scope, const struct assignment *assignment, bool has_types,
			   bool may_widen)
{
	const struct definition *definition = &assignment->definition;
	const struct node *value = assignment->value;
	enum syntax syntax = definition->syntax;

	if (!definition->is_guessed || (value->kind == NODE_NULL && has_types))
		return syntax;
	if (syntax == SYNTAX_JSON)
		return decided_syntax(scope, assignment, has_types);
	/* The daemon judges a result. One that is expected to be text is no number or truth. */
	if (value->is_reference &&
	    !(may_widen && assignment->result_syntax == SYNTAX_STRING &&
	      (syntax == SYNTAX_INT || syntax == SYNTAX_FLOAT || syntax == SYNTAX_BOOLEAN)))
		return syntax;
	if (holds(syntax, value, has_types))
		return syntax;
	/* Digits alone that no int holds would lose some as a float. */
	if (syntax == SYNTAX_INT && holds(SYNTAX_FLOAT, value, has_types) &&
	    strpbrk(value->text, ".eE"))
		return SYNTAX_FLOAT;
	if (syntax == SYNTAX_MULTISZ && all_values_pass(scope, definition->name, is_empty_list))
		return SYNTAX_JSON;
	if (!may_widen)
		return syntax;
	return holds(SYNTAX_STRING, value, has_types) && are_all_text(scope, definition)
		       ? SYNTAX_STRING
		       : SYNTAX_JSON;
}

size_t plan_retype(struct plan *plan, const char *scope, const struct definition *definition,
		   enum syntax syntax)
{
	return plan_add(plan, "SETSCOPE", "0", scope, "RETYPE", definition->name,
			scope_syntax_name(definition->syntax), scope_syntax_name(syntax));
}

/* By the value in force, which costs less than all of the scope's definitions. */
static bool may_need_new_type(const char *path, const char *name, const char *text)
{
	OWNED mb_record *record = NULL;

	if (has_fraction(text))
		return true;
	/* In quotes it is meant as JSON. */
	if (*text == '"' || strcmp(text, "null") == 0 ||
	    mb_get_record(session(), MB_ROOT, path, name, MB_INHERIT, &record) != MB_OK)
		return false;
	return record->marks & MB_MARK_JSON && (!record->value.string || is_json_null(record));
}

void plan_retype_in(struct plan *plan, const struct definitions *scope, const char *name,
		    const char *text)
{
	const struct definition *definition = definition_find(scope, name);

	if (!definition || definition->syntax == SYNTAX_MULTISZ)
		return;

	struct assignment assignment = { node_from_text(text, true, (struct text_position){ 0 }),
					 .definition = *definition };
	enum syntax syntax = revised_syntax(scope->scope, &assignment, false, false);

	if (syntax != definition->syntax)
		plan_retype(plan, scope->scope, definition, syntax);
}

void plan_retype_for_text(struct plan *plan, const char *path, const char *name, const char *text)
{
	if (!may_need_new_type(path, name, text))
		return;

	CLEANUP(definitions_deinit) struct definitions scope = definitions_try(session(), path);

	plan_retype_in(plan, &scope, name, text);
}
