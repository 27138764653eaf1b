/* schema add-property and add-class: one definition, from the command line. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/format.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/settings/redefinition.h"

static void add_flag_option(struct request *definition, const struct invocation *invocation,
			    const char *text)
{
	const char *equals = strchr(text, '=');

	if (!equals)
		fail_usage(invocation, "--flag takes NAME=MASK, not \"%s\"", text);
	request_add(definition, "FLAG",
		    scratch_copy((struct span){ text, (size_t)(equals - text) }), equals + 1);
}

static bool explain_redefinition(const mb_problem *problem, const struct invocation *subject)
{
	if (problem->code != MB_ALREADY_EXISTS)
		return false;
	add_failed_call(
		MB_ALREADY_EXISTS,
		scratch_printf("%s already has a different definition; --overwrite replaces it",
			       subject->arguments[0]));
	return true;
}

/* The daemon checks the bounds of the other types. */
static void check_range(const struct invocation *invocation, enum option option)
{
	const char *text = option_text(invocation, option);
	enum syntax syntax;
	uint64_t number;

	if (text && !text_to_number(span_of(text), &number) &&
	    !(syntax_parse(span_of(invocation->arguments[1]), &syntax) &&
	      syntax_has(syntax, TAKES_BOUNDS)))
		fail_usage(invocation, "--%s needs a number, not \"%s\"", option_rows[option].name,
			   text);
}

/* In a scope, NEW would pass over a different definition in silence. */
static void begin_in_scope(struct request *definition, const struct invocation *invocation)
{
	const char *path = key_normalize(option_text(invocation, OPTION_SCOPE));
	const char *name = invocation->arguments[0];
	CLEANUP(definitions_deinit) struct definitions known = definitions_fetch(path);

	if (definition_find(&known, name) && !option_given(invocation, OPTION_OVERWRITE))
		fail_status(MB_ALREADY_EXISTS,
			    scratch_printf("%s is defined already; --overwrite replaces it", name));
	request_add(definition, "SETSCOPE", "0", known.scope ? known.scope : path);
}

static int run_add_property(const struct invocation *invocation)
{
	struct plan plan = { .origin.explain = explain_redefinition };
	struct request definition = { 0 };
	bool is_scoped = option_given(invocation, OPTION_SCOPE);
	unsigned attributes = is_scoped ? MB_ATTRIBUTE_INHERIT : 0;

	check_range(invocation, OPTION_MIN);
	check_range(invocation, OPTION_MAX);
	if (option_given(invocation, OPTION_REQUIRED) && !is_scoped)
		fail_usage(invocation, "only a scope's property can be required; give --scope");
	if (is_scoped)
		begin_in_scope(&definition, invocation);
	else
		request_add(&definition, "SETSCHEMA");
	request_add(&definition, option_given(invocation, OPTION_OVERWRITE) ? "PROPERTY" : "NEW",
		    invocation->arguments[0], invocation->arguments[1]);
	for (const struct definition_entry *row = definition_entries;
	     row < definition_entries + DEFINITION_ENTRY_COUNT; row++) {
		if (row->word)
			request_add_option(&definition, invocation, row->option, row->word);
		else if (option_given(invocation, row->option))
			attributes |= row->attribute;
	}
	request_add(&definition, "ATTRIBUTES", number_text(attributes));
	request_add_option(&definition, invocation, OPTION_REQUIRED, "REQUIRED");
	for (const struct given_option *given = invocation->options; given; given = given->next) {
		if (given->option == OPTION_CLASS)
			request_add(&definition, "IN", given->value);
		if (given->option == OPTION_ENUM)
			request_add(&definition, "CHOICE", given->value);
		if (given->option == OPTION_FLAG)
			add_flag_option(&definition, invocation, given->value);
	}
	plan_add_request(&plan, &definition);
	return plan_finish_definitions(&plan, invocation);
}

static int run_add_class(const struct invocation *invocation)
{
	struct request definition = { 0 };
	struct plan plan = { 0 };

	request_add(&definition, "SETSCHEMA", "CLASS", invocation->arguments[0]);
	request_add_option(&definition, invocation, OPTION_DESCRIPTION, "DESCRIPTION");
	for (size_t i = 1; i < invocation->count; i++)
		request_add(&definition, "HAS", invocation->arguments[i]);
	plan_add_request(&plan, &definition);
	return plan_finish_definitions(&plan, invocation);
}

const struct verb schema_add_verbs[] = {
	{ .name = "schema add-property",
	  .arguments = "NEWNAME TYPE",
	  .options = WITH(SCOPE) | WITH(REQUIRED) | WITH(INHERIT) | WITH(SECURE) | WITH(VOLATILE) |
		     WITH(CLASS) | WITH(ID) | WITH(USER_TYPE) | WITH(MIN) | WITH(MAX) | WITH(ENUM) |
		     WITH(PATTERN) | WITH(DEFAULT_VALUE) | WITH(FLAG) | WITH(DESCRIPTION) |
		     WITH(OVERWRITE) | WITH_CHANGE | WITH(FORCE),
	  .summary = "define a property",
	  .details = "TYPE is {types}.",
	  .examples = "schema add-property Owner STRING --inherit --description 'Whom to ask'",
	  .run = run_add_property },
	{ .name = "schema add-class",
	  .arguments = "NEWNAME [PROP...]",
	  .options = WITH(DESCRIPTION) | WITH_CHANGE | WITH(FORCE),
	  .summary = "define a key type, or add properties to one",
	  .examples = "schema add-property Owner STRING\n"
		      "schema add-class Service Owner",
	  .run = run_add_class },
	{ 0 },
};
