/* schema add-property, add-class and apply. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/document.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/plan.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/settings/redefinition.h"
#include "client/mbctl/values.h"

/* What a definition may say, in a file and on the command line. */
static const struct trait {
	const char *entry;
	const char *word; /* on the wire, before its value */
	enum option option;
	unsigned attribute; /* or the bit that it sets */
} traits[] = {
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

static json_t *defined_json(const mb_outcome *outcome, bool dry_run)
{
	json_t *names = json_array();

	REPLY_EACH (change, outcome->definitions)
		json_array_append_new(names, json_text(field_text(change, "name")));
	return json_pack("{sb sb so* so so}", "changed",
			 outcome->total > 0 || json_array_size(names) > 0, "dry_run", dry_run,
			 "number", outcome_number_json(outcome), "names", names, "changes",
			 reply_json(outcome->definitions));
}

/* Commits the plan, and says which definitions it changed. */
static int define(struct plan *plan, const struct invocation *invocation)
{
	bool dry_run = option_given(invocation, OPTION_DRY_RUN);
	OWNED mb_outcome *outcome = plan_commit(plan, invocation);
	const mb_reply *changes = outcome->definitions;

	notice_problems(outcome, NULL);
	if (json_output) {
		print_json(defined_json(outcome, dry_run));
		return EXIT_DONE;
	}
	REPLY_EACH (change, changes) {
		const mb_reply *old = mb_reply_find(change, "old");

		if (mb_reply_type_of(mb_reply_find(change, "new")) != MB_REPLY_MAP) {
			print_line(RED, "%s %s", dry_run ? "Would remove" : "Removed",
				   field_text(change, "name"));
			continue;
		}
		print_line(GREEN, "%s %s", dry_run ? "Would define" : "Defined",
			   field_text(change, "name"));
		if (mb_reply_type_of(old) == MB_REPLY_MAP)
			print_redefinition(old, mb_reply_find(change, "new"));
	}
	if (mb_reply_size(changes) == 0)
		print_line(PLAIN, dry_run ? "Nothing would change." : "Nothing changed.");
	return EXIT_DONE;
}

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

static int run_add_property(const struct invocation *invocation)
{
	struct plan plan = { .origin.explain = explain_redefinition };
	struct request definition = { 0 };
	unsigned attributes = 0;

	check_range(invocation, OPTION_MIN);
	check_range(invocation, OPTION_MAX);
	request_add(&definition, "SETSCHEMA",
		    option_given(invocation, OPTION_OVERWRITE) ? "PROPERTY" : "NEW",
		    invocation->arguments[0], invocation->arguments[1]);
	for (const struct trait *trait = traits; trait < traits + COUNT_OF(traits); trait++) {
		if (trait->word)
			request_add_option(&definition, invocation, trait->option, trait->word);
		else if (option_given(invocation, trait->option))
			attributes |= trait->attribute;
	}
	request_add(&definition, "ATTRIBUTES", number_text(attributes));
	for (const struct given_option *given = invocation->options; given; given = given->next) {
		if (given->option == OPTION_CLASS)
			request_add(&definition, "IN", given->value);
		if (given->option == OPTION_ENUM)
			request_add(&definition, "CHOICE", given->value);
		if (given->option == OPTION_FLAG)
			add_flag_option(&definition, invocation, given->value);
	}
	plan_add_request(&plan, &definition);
	return define(&plan, invocation);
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
	return define(&plan, invocation);
}

struct schema_file {
	const char *scope;	/* its key, or NULL for the global schema */
	struct definitions old; /* the scope's */
	const struct node *properties;
	json_t *classes_of; /* for each of those, in lower case, the file's classes that list it */
	struct plan plan;
};

/* An entry with nothing after its colon counts as absent. */
static const struct node *given_entry(const struct node *map, const char *name)
{
	const struct node *entry = node_find(map, name);

	return entry && entry->kind != NODE_NULL ? entry : NULL;
}

static const char *lower_case(const char *name)
{
	char *copy = scratch_copy(span_of(name));

	for (char *at = copy; *at; at++)
		*at = (char)ascii_lower((unsigned char)*at);
	return copy;
}

/* Adds the word and the node's text, unless the node is NULL. */
static bool add_scalar(struct request *words, const char *word, const struct node *node)
{
	if (!node_expect(node, NODE_SCALAR))
		return false;
	if (node)
		request_add(words, word, node->text);
	return true;
}

/* The same for each item of a list, or for each member of a map with its name. */
static bool add_each(struct request *words, const char *word, const struct node *node,
		     enum node_kind kind)
{
	if (!node_expect(node, kind))
		return false;
	NODE_EACH (item, node) {
		if (kind == NODE_MAP)
			request_add(words, word);
		if (!add_scalar(words, kind == NODE_MAP ? item->name : word, item))
			return false;
	}
	return true;
}

/* The file's own properties name their classes instead, since they are defined later. */
static bool add_class(struct schema_file *file, const struct node *class, struct request *words)
{
	request_add(words, "CLASS", class->name);
	if (!node_expect_names(class, (const char *[]){ "description", "properties", NULL }) ||
	    !add_scalar(words, "DESCRIPTION", given_entry(class, "description")) ||
	    !node_expect(node_find(class, "properties"), NODE_LIST))
		return false;
	NODE_EACH (property, node_find(class, "properties")) {
		if (!node_expect(property, NODE_SCALAR))
			return false;

		json_t *classes = json_object_get(file->classes_of, lower_case(property->text));

		if (classes)
			json_array_append_new(classes, json_text(class->name));
		else
			request_add(words, "HAS", property->text);
	}
	return true;
}

/* The items of a list are sent as lines. */
static bool add_default(struct request *words, const struct node *value, const char *type)
{
	CLEANUP(buffer_deinit) struct buffer lines = { 0 };

	if (value->kind != NODE_SCALAR && text_is(span_of(type), "json"))
		return add_failure_at(node_place(value),
				      "a json default is written as text, in quotes");
	if (value->kind != NODE_LIST)
		return add_scalar(words, "DEFAULT", value);
	NODE_EACH (item, value) {
		if (!node_expect(item, NODE_SCALAR))
			return false;
		buffer_printf(&lines, "%s%s", item->text, item->next ? "\n" : "");
	}
	request_add(words, "DEFAULT", scratch_take(&lines));
	return true;
}

static bool add_choices(struct request *words, const struct node *choices)
{
	if (choices && choices->kind == NODE_LIST && !choices->first)
		return add_failure_at(node_place(choices), "enum needs at least one choice");
	return add_each(words, "CHOICE", choices, NODE_LIST);
}

/* A name in another case is the same property, unless the file has both. */
static const struct definition *replaced_by(const struct schema_file *file,
					    const struct node *property)
{
	const struct definition *old =
		file->scope ? definition_find(&file->old, property->name) : NULL;

	NODE_EACH (other, old && strcmp(old->name, property->name) != 0 ? file->properties : NULL)
		if (strcmp(other->name, old->name) == 0)
			return NULL;
	return old;
}

static bool add_traits(struct request *words, const struct node *property, const char *type,
		       unsigned attributes)
{
	for (const struct trait *trait = traits; trait < traits + COUNT_OF(traits); trait++) {
		const struct node *entry = given_entry(property, trait->entry);
		bool is_on = false;

		if (!entry || trait->option == OPTION_DESCRIPTION)
			continue;
		if (trait->option == OPTION_DEFAULT_VALUE) {
			if (!add_default(words, entry, type))
				return false;
		} else if (trait->word) {
			if (!add_scalar(words, trait->word, entry))
				return false;
		} else {
			if (!node_expect_boolean(entry, &is_on))
				return false;
			attributes = is_on ? attributes | trait->attribute
					   : attributes & ~trait->attribute;
		}
	}
	request_add(words, "ATTRIBUTES", number_text(attributes));
	return true;
}

/* How `config` lays a property out came from an application's file, and stays unless given. */
static bool add_layout(const struct schema_file *file, const struct node *property,
		       const struct definition *old, struct request *words)
{
	const struct node *flat = given_entry(property, "flat");
	const struct node *described = given_entry(property, "description");
	bool is_flat = old && old->layout.is_flat;

	if (!node_expect(described, NODE_SCALAR))
		return false;
	if (flat && !file->scope)
		return add_failure_at(node_place(flat),
				      "flat is only for the properties of a scope");
	if (flat && !node_expect_boolean(flat, &is_flat))
		return false;

	const char *description =
		description_keeping_layout(described ? described->text : NULL, old);

	if (description)
		request_add(words, "DESCRIPTION", description);
	if (is_flat)
		request_add(words, "FLAT");
	return true;
}

static bool check_scope_lacks(const struct node *map, const char *const *names)
{
	for (; *names; names++)
		if (given_entry(map, *names))
			return add_failure_at(node_place(given_entry(map, *names)),
					      "a scope has no %s", *names);
	return true;
}

static bool check_entries(const struct schema_file *file, const struct node *property)
{
	static const char *const only_global[] = { "flags", "classes", "id", "user_type", NULL };
	const char *names[COUNT_OF(traits) + 6] = { "type", "enum", "flags", "classes", "flat" };

	for (size_t i = 0; i < COUNT_OF(traits); i++)
		names[5 + i] = traits[i].entry;
	if (!node_expect(property, NODE_MAP) ||
	    (file->scope && !check_scope_lacks(property, only_global)) ||
	    !node_expect_names(property, names))
		return false;
	if (!node_find(property, "type"))
		return add_failure_at(node_place(property), "%s needs a type", property->name);
	return node_expect(node_find(property, "type"), NODE_SCALAR);
}

static bool add_property(struct schema_file *file, const struct node *property,
			 struct request *words)
{
	const struct definition *old = replaced_by(file, property);
	const json_t *classes = json_object_get(file->classes_of, lower_case(property->name));

	if (!check_entries(file, property))
		return false;

	const char *type = node_find(property, "type")->text;

	request_add(words, "PROPERTY", old ? old->name : property->name, type);
	if (!add_traits(words, property, type, file->scope ? MB_ATTRIBUTE_INHERIT : 0) ||
	    !add_choices(words, given_entry(property, "enum")) ||
	    !add_layout(file, property, old, words) ||
	    !add_each(words, "FLAG", given_entry(property, "flags"), NODE_MAP) ||
	    !add_each(words, "IN", given_entry(property, "classes"), NODE_LIST))
		return false;
	for (size_t i = 0; i < json_array_size(classes); i++)
		request_add(words, "IN", json_string_value(json_array_get(classes, i)));
	return true;
}

/* Each is an operation of its own, so that a refusal can be traced to its line. */
static void plan_definitions(struct schema_file *file, const struct node *map,
			     bool (*add)(struct schema_file *, const struct node *,
					 struct request *))
{
	NODE_EACH (definition, map) {
		struct request words = { 0 };

		file->plan.origin.place = node_place(definition);
		if (file->scope)
			request_add(&words, "SETSCOPE", "0", file->scope);
		else
			request_add(&words, "SETSCHEMA");
		if (add(file, definition, &words))
			plan_add_request(&file->plan, &words);
		buffer_deinit(&words.words);
	}
}

static bool are_always_distinct(const struct node *map, const char *one, const char *other)
{
	(void)map, (void)one, (void)other;
	return true;
}

/* A mistake in the key would otherwise be blamed on every definition. */
static void read_scope(struct schema_file *file, const struct node *root)
{
	const struct node *entry = node_find(root, "scope");

	if (!entry)
		return;
	file->scope = key_normalize(node_text(entry));
	if (key_is_root(file->scope))
		fail_at(node_place(entry),
			"the root cannot be a scope; choose a key such as /apps/NAME");
	if (!check_scope_lacks(root, (const char *[]){ "classes", NULL }))
		exit_failed();
	file->old = definitions_fetch(file->scope);
	if (file->old.scope && !key_below(file->scope, file->old.scope))
		fail_at(node_place(entry), "%s is in the scope %s, and scopes do not nest",
			file->scope, file->old.scope);
}

static const struct node *read_schema_file(struct text_file file)
{
	const struct node *root = document_read(file, "a map with classes, properties or both");

	if (node_first(root) && !node_find(root, "scope") && !node_find(root, "classes") &&
	    !node_find(root, "properties")) {
		failure.hint = "For an application's own settings, use 'mbctl load PATH FILE'.";
		fail_at(node_place(root->first),
			"unknown entry \"%s\"; a schema file has scope, classes and properties",
			root->first->name);
	}
	if (!node_expect_names(root, (const char *[]){ "scope", "classes", "properties", NULL }))
		exit_failed();
	return root;
}

static int run_schema_apply(const struct invocation *invocation)
{
	const struct node *root =
		read_schema_file(text_file_of(invocation->arguments[0], invocation));
	const struct node *classes = given_entry(root, "classes");
	json_auto_t *classes_of = json_object();
	struct schema_file file = { .properties = given_entry(root, "properties"),
				    .classes_of = classes_of };

	read_scope(&file, root);
	if (!file.scope && option_given(invocation, OPTION_PRUNE_UNLISTED))
		fail_usage(invocation, "--prune needs a file with a scope");
	if (!node_expect(classes, NODE_MAP) || !node_expect(file.properties, NODE_MAP))
		exit_failed();
	node_refuse_duplicates(classes, NULL);
	node_refuse_duplicates(file.properties, file.scope ? are_always_distinct : NULL);
	NODE_EACH (property, file.properties)
		json_object_set_new(classes_of, lower_case(property->name), json_array());
	if (file.scope)
		file.plan.origin.needs = plan_add(&file.plan, "MAKEKEY", file.scope);
	plan_definitions(&file, classes, add_class);
	plan_definitions(&file, file.properties, add_property);
	file.plan.origin.place = (struct place){ 0 };
	if (option_given(invocation, OPTION_PRUNE_UNLISTED))
		plan_add(&file.plan, "PRUNE", file.scope, "DEFINITIONS");
	definitions_deinit(&file.old);
	return define(&file.plan, invocation);
}

const struct verb schema_change_verbs[] = {
	{ .name = "schema add-property",
	  .arguments = "NEWNAME TYPE",
	  .options = WITH(INHERIT) | WITH(SECURE) | WITH(VOLATILE) | WITH(CLASS) | WITH(ID) |
		     WITH(USER_TYPE) | WITH(MIN) | WITH(MAX) | WITH(ENUM) | WITH(PATTERN) |
		     WITH(DEFAULT_VALUE) | WITH(FLAG) | WITH(DESCRIPTION) | WITH(OVERWRITE) |
		     WITH(DRY_RUN) | WITH(MESSAGE) | WITH(FORCE),
	  .summary = "define a property",
	  .details = "TYPE is {types}.",
	  .examples = "schema add-property Owner STRING --inherit --description 'Whom to ask'",
	  .run = run_add_property },
	{ .name = "schema add-class",
	  .arguments = "NEWNAME [PROP...]",
	  .options = WITH(DESCRIPTION) | WITH(DRY_RUN) | WITH(MESSAGE) | WITH(FORCE),
	  .summary = "define a key type, or add properties to one",
	  .examples = "schema add-property Owner STRING\n"
		      "schema add-class Service Owner",
	  .run = run_add_class },
	{ .name = "schema apply",
	  .arguments = "FILE",
	  .options = WITH(ENCODING) | WITH(PRUNE_UNLISTED) | WITH(DRY_RUN) | WITH(MESSAGE) |
		     WITH(FORCE),
	  .summary = "define the properties and key types in a YAML file",
	  .details = "The file has two maps from names to definitions. Under classes, the entries "
		     "are description and properties. Under properties, they are type, "
		     "description, default, min, max, enum, pattern, flags, inherit, secure, "
		     "volatile, insert_path, classes, id and user_type. It is committed whole, and "
		     "applying it again changes nothing. A definition replaces the earlier one "
		     "whole, and each difference is shown. It is refused if a key would lose a "
		     "value that it inherits. With scope: PATH, the properties are that key's own "
		     "and inherit unless they say otherwise; --prune then removes the scope's "
		     "definitions that the file lacks and no value uses, but no secret's. A secret "
		     "becomes plain only with --force.",
	  .examples = "schema apply client/example/shop-schema.yaml",
	  .run = run_schema_apply },
	{ 0 },
};
