/*
 * The scope's definitions and the key's values are read first, with no lock, since they decide
 * how the file's nesting becomes names, and what it replaces.
 * Each value goes with the type that it was written for, so that the daemon refuses
 * it if that has changed meanwhile.
 */
#include "client/mbctl/settings/loading.h"

#include "client/common/replies.h"
#include "client/mbctl/document.h"
#include "client/mbctl/format.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/spelling.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/reference_types.h"
#include "client/mbctl/settings/references.h"
#include "client/mbctl/settings/results.h"
#include "client/mbctl/settings/value_words.h"
#include "client/mbctl/settings/variables.h"
#include "client/mbctl/settings/widening.h"
#include "client/mbctl/values.h"

#define ASSIGNMENT_EACH(each, load) \
	for (struct assignment *each = (load)->assignments.items; \
	     each < (load)->assignments.items + (load)->assignments.count; each++)

static bool is_new(const struct assignment *assignment)
{
	return !assignment->definition.reply;
}

static bool has_types(const struct load *load)
{
	return load->source.format->traits & HAS_TYPES;
}

static bool may_define(const struct load *load)
{
	return load->is_secret ||
	       (!load->keeps_names && (key_below(load->path, load->scope) ||
				       option_given(load->invocation, OPTION_DEFINE)));
}

static struct assignment *assignment_named(const struct load *load, const char *name)
{
	struct assignment *found = NULL;

	ASSIGNMENT_EACH (each, load) {
		if (strcmp(each->definition.name, name) == 0)
			return each;
		if (!found && strcasecmp(each->definition.name, name) == 0)
			found = each;
	}
	/* A .env file may call it by its variable. */
	ASSIGNMENT_EACH (each, load)
		if (!found && load->source.format->traits & HAS_VARIABLES &&
		    strcmp(each->value->name, name) == 0)
			found = each;
	return found;
}

/* An unknown name after --secret is an error, or a typo would store the secret in the clear. */
static void refuse_secret(const struct load *load, const char *name)
{
	struct suggestion suggestion = { .typed = span_of(name) };

	ASSIGNMENT_EACH (each, load) {
		const char *other = each->definition.name;

		suggestion_consider(&suggestion, other);
		if (strncmp(name, other, strlen(name)) == 0 && other[strlen(name)] == '.')
			failure.hint =
				scratch_printf("Name each of its values, such as %s.", other);
		if (strncmp(name, other, strlen(other)) == 0 && name[strlen(other)] == '.')
			failure.hint = scratch_printf(
				"%s is one value; --secret can name all of it.", other);
	}
	if (suggestion.best && !failure.hint)
		failure.hint = scratch_printf("Did you mean %s?", suggestion.best);
	add_failure_at((struct place){ .file = load->source.name },
		       "there is no %s to make a secret", name);
}

/* Gives the name as the scope spells it, or NULL. */
static const char *mark_secret(struct load *load, const char *name)
{
	struct assignment *assignment = assignment_named(load, name);
	const struct definition *definition = definition_find(&load->definitions, name);

	if (assignment) {
		assignment->definition.is_secret = true;
		return assignment->definition.name;
	}
	if (!definition)
		refuse_secret(load, name);
	return definition ? definition->name : NULL;
}

static void refuse_new_name(const struct load *load, const struct assignment *assignment)
{
	const char *name = assignment->definition.name;
	const char *meant = definitions_suggest(&load->definitions, name);
	const char *way = load->names_file
				  ? scratch_printf("it belongs in %s first.", load->names_file)
				  : "--define adds it.";

	failure.hint = meant ? scratch_printf("Did you mean %s? If not, %s", meant, way)
		       : load->names_file ? scratch_printf("If it is new, %s", way)
					  : way;
	add_failure_at(source_place(&load->source, assignment->value),
		       "the scope %s has no property %s", load->scope, name);
}

/* What config prints for a secret without --reveal. */
static bool is_placeholder(const struct node *value)
{
	return value->kind == NODE_SCALAR && !value->is_exact &&
	       strcmp(value->text, SECRET_PLACEHOLDER) == 0;
}

static bool holds_placeholder(const struct node *value)
{
	NODE_EACH (child, value)
		if (is_placeholder(child) || holds_placeholder(child))
			return true;
	return false;
}

static void plan_definition(struct load *load, struct assignment *assignment)
{
	struct request request = { 0 };

	assignment->definition.is_secret |=
		is_placeholder(assignment->value) ||
		merging_replaces_secret(&load->merging, &assignment->definition);
	load->plan.origin.place = source_place(&load->source, assignment->value);
	request_add(&request, "SETSCOPE", "0", load->scope);
	request_add_new(&request, &assignment->definition);
	assignment->defined_by = plan_add_request(&load->plan, &request);
}

static void plan_type(struct load *load, struct assignment *assignment)
{
	struct definition *definition = &assignment->definition;
	enum syntax syntax = revised_syntax(load->scope, assignment, has_types(load),
					    option_given(load->invocation, OPTION_DEFINE));

	if (syntax == definition->syntax)
		return;
	load->plan.origin.place = source_place(&load->source, assignment->value);
	assignment->defined_by = plan_retype(&load->plan, load->scope, definition, syntax);
	definition->syntax = syntax;
}

static void drop_skipped(struct load *load)
{
	struct assignment *kept = load->assignments.items;

	ASSIGNMENT_EACH (each, load) {
		const char *name = each->definition.name;

		if (!merging_skips(&load->merging, each))
			*kept++ = *each;
		else if (has_types(load))
			notice("%s: %s is empty here, which changes none of the values of %s.*",
			       place_text(source_place(&load->source, each->value)), name, name);
	}
	load->assignments.count = (size_t)(kept - load->assignments.items);
}

/* A new name is marked too, since another client may just have defined it as plain. */
static void plan_secret(struct load *load, const char *name)
{
	const struct definition *known = definition_exact(&load->definitions, name);

	load->plan.origin.place = (struct place){ .file = load->source.name };
	if (known ? !known->is_secret : assignment_named(load, name)->defined_by != 0)
		plan_add(&load->plan, "SETSCOPE", "0", load->scope, "SECURE", name);
}

static void plan_definitions(struct load *load)
{
	CLEANUP(buffer_deinit) struct buffer secrets = { 0 };

	for (const struct given_option *given = load->invocation->options; given;
	     given = given->next) {
		const char *name =
			given->option == OPTION_SECRET ? mark_secret(load, given->value) : NULL;

		if (name)
			buffer_append(&secrets, &name, sizeof(name));
	}
	ASSIGNMENT_EACH (each, load) {
		if (load->is_secret && !is_new(each) && !each->definition.is_secret)
			plan_secret(load, each->definition.name);
		each->definition.is_secret |= load->is_secret;
		if (!is_new(each) && !load->keeps_types && !each->value->is_exact &&
		    !is_placeholder(each->value) && !merging_skips_blank(&load->merging, each))
			plan_type(load, each);
		if (is_new(each))
			layout_learn(&each->definition.layout, load->source.format->name,
				     each->value);
		if (is_new(each) && (may_define(load) || each->is_known ||
				     merging_fills_place(&load->merging, &each->definition)))
			plan_definition(load, each);
		else if (is_new(each))
			refuse_new_name(load, each);
	}
	for (size_t i = 0; i < secrets.size / sizeof(char *); i++)
		plan_secret(load, ((const char **)secrets.data)[i]);
}

static void plan_placeholder(struct load *load, const struct assignment *assignment)
{
	const struct definition *definition = &assignment->definition;

	if (is_new(assignment) || !definition->is_secret)
		notice("%s: %s is only the text " SECRET_PLACEHOLDER
		       ", so it %s; 'mbctl config --reveal' prints secrets",
		       place_text(load->plan.origin.place), definition->name,
		       is_new(assignment) ? "becomes a secret with no value" : "is left as it is");
	plan_add(&load->plan, "KEEPDATA", load->path, definition->name);
}

static const char *type_word(const struct assignment *assignment)
{
	return scratch_printf("%s%s", scope_syntax_name(assignment->definition.syntax),
			      node_has_reference(assignment->value) ? "+ref" : "");
}

/* The stored text or items, alone or as {value, spelling}; or {hide: true}, as dump prints a null.
 */
static void plan_exact(struct load *load, const struct assignment *assignment)
{
	const struct definition *definition = &assignment->definition;
	const struct node *value = assignment->value, *spelling = NULL;
	struct request request = { 0 };

	if (strcmp(json_node_text(value), "{\"hide\":true}") == 0) {
		plan_add(&load->plan, "SETNULL", "0", load->path, definition->name);
		return;
	}
	if (value->kind == NODE_MAP && node_find(value, "value")) {
		spelling = node_find(value, "spelling");
		if (node_count(value) == 1U + (spelling != NULL))
			value = node_find(value, "value");
	}
	if (node_has_reference(value))
		value = reference_pack(value);

	bool is_text = value->kind == NODE_SCALAR || value->kind == NODE_LIST;

	if (spelling)
		request_add(&request, "LOADDATA", load->path, definition->name,
			    type_word(assignment), "", node_flat_text(spelling));
	else
		request_add(&request, node_has_reference(value) ? "SETREFERENCE" : "SETDATA", "0",
			    load->path, definition->name);
	if (value->kind == NODE_SCALAR)
		request_add(&request, value->text);
	NODE_EACH (item, value) {
		is_text &= item->kind == NODE_SCALAR;
		request_add(&request, node_flat_text(item));
	}
	if (is_text)
		plan_add_request(&load->plan, &request);
	else
		add_failure_at(
			load->plan.origin.place,
			"!exact takes a text, a list of texts, {value, spelling} or {hide: true}");
	buffer_deinit(&request.words);
}

static void plan_value(struct load *load, const struct assignment *assignment)
{
	const struct definition *definition = &assignment->definition;
	bool has_lost_types = !has_types(load) &&
			      (definition->syntax == SYNTAX_JSON ||
			       (definition->syntax == SYNTAX_BOOLEAN &&
				layout_is_of(&definition->layout, load->source.format->name)));
	struct request request = { 0 };

	load->plan.origin.place = source_place(&load->source, assignment->value);
	if (assignment->value->is_exact) {
		plan_exact(load, assignment);
		return;
	}
	if (is_placeholder(assignment->value)) {
		plan_placeholder(load, assignment);
		return;
	}
	if (merging_skips_blank(&load->merging, assignment)) {
		notice(BLANK_SECRET, place_text(load->plan.origin.place), definition->name);
		plan_add(&load->plan, "KEEPDATA", load->path, definition->name);
		return;
	}
	if (assignment->value->kind == NODE_NULL && has_types(load) &&
	    merging_sets_null(&load->merging, assignment)) {
		plan_add(&load->plan, "SETNULL", "0", load->path, definition->name);
		return;
	}
	if (holds_placeholder(assignment->value)) {
		failure.hint = "'mbctl config --reveal' prints secrets.";
		add_failure_at(load->plan.origin.place,
			       "%s is one value, and has the text " SECRET_PLACEHOLDER
			       " in place of a secret",
			       definition->name);
		return;
	}
	request_add(&request, "LOADDATA", load->path, definition->name, type_word(assignment),
		    has_lost_types && !assignment->value->is_reference
			    ? json_node_text(assignment->value)
			    : "");
	if (request_add_value(&request, &load->source, assignment))
		plan_add_request(&load->plan, &request);
	buffer_deinit(&request.words);
}

static bool explain_value(const mb_problem *problem, const struct invocation *subject)
{
	(void)subject;
	if (strcmp(problem->rule, "type") == 0)
		failure.hint = "If the type is too narrow, 'mbctl schema apply' can change it.";
	return false;
}

static bool explain_guessed_value(const mb_problem *problem, const struct invocation *subject)
{
	(void)subject;
	if (strcmp(problem->rule, "type") == 0)
		failure.hint = WIDENING_HINT;
	return false;
}

static void plan_values(struct load *load)
{
	struct origin of_key = { .needs = load->plan.origin.needs };

	load->plan.origin.place = (struct place){ .file = load->source.name };
	if (has_types(load))
		merging_plan_replacements(&load->merging, &load->assignments, &load->plan);
	ASSIGNMENT_EACH (each, load) {
		if (load->keeps_names) /* and so the hints would be wrong */
			each->definition.is_guessed = false;
		else
			load->plan.origin.explain =
				each->definition.is_guessed ? explain_guessed_value : explain_value;
		load->plan.origin.needs = each->defined_by ? each->defined_by : of_key.needs;
		if (!is_new(each) || each->defined_by)
			plan_value(load, each);
	}
	load->plan.origin = of_key;
}

void load_name_values(struct load *load)
{
	load->scope = load->definitions.scope ? load->definitions.scope : load->path;
	load->source.may_define = option_given(load->invocation, OPTION_DEFINE);
	load->assignments = name_values(&load->source, &load->definitions);
	if (load->source.format->traits & HAS_VARIABLES)
		variables_to_references(&load->assignments, &load->source, &load->definitions);
	guess_reference_types(&load->assignments, load->scope, &load->definitions, load->neighbour);
}

void load_plan(struct load *load)
{
	load->merging = (struct merging){ load->path, &load->definitions,
					  .is_override = !key_below(load->path, load->scope),
					  .prunes = load->prunes,
					  .may_remove_secrets =
						  option_given(load->invocation, OPTION_FORCE) };
	merging_read(&load->merging, &load->assignments);
	drop_skipped(load);
	load->plan.origin.place =
		(struct place){ .file = load->names_file ? load->source.name : NULL };
	load->plan.origin.needs = plan_add(&load->plan, "MAKEKEY", load->path);
	plan_definitions(load);
	if (load->may_have_results && load->definitions.scope)
		keep_references(&(struct reload){ load->path, &load->source, &load->assignments,
						  &load->plan,
						  option_given(load->invocation, OPTION_FORCE) });
	plan_values(load);
	merging_deinit(&load->merging);
}
