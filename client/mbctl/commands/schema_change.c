/* schema add-property, add-class and apply. */
#include "client/mbctl/commands/schema_change.h"

#include "client/mbctl/document.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/outcome.h"
#include "client/mbctl/output.h"
#include "client/mbctl/plan.h"
#include "client/mbctl/redefinition.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/definitions.h"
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

static void explain_redefinition(const mb_problem *problem, const struct invocation *subject)
{
	if (problem->code == MB_ALREADY_EXISTS)
		fail_status(MB_ALREADY_EXISTS,
			    scratch_printf("%s already has a different definition; --overwrite "
					   "replaces it",
					   subject->arguments[0]));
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

/* The file names a property: as a member of a class, or to define it. */
struct mention {
	const char *property;
	const char *class; /* NULL for the definition */
	size_t order;
};

struct schema_file {
	const char *scope;	/* its key, or NULL for the global schema */
	struct definitions old; /* the scope's */
	const struct node *classes, *properties;
	const struct node *current; /* the definition that is being read */
	struct request words;	    /* of that one */
	struct buffer mentions;	    /* of struct mention, by property and then in order */
	struct plan plan;
};

/* An entry with nothing after its colon counts as absent. */
static const struct node *given_entry(const struct node *map, const char *name)
{
	const struct node *entry = node_find(map, name);

	return entry && entry->kind != NODE_NULL ? entry : NULL;
}

static const struct node *entry_of(const struct node *map, const char *name, enum node_kind kind)
{
	const struct node *entry = given_entry(map, name);

	node_expect(entry, kind);
	return entry;
}

static void add_mention(struct schema_file *file, const char *property, const char *class)
{
	buffer_append(&file->mentions, &(struct mention){ property, class, file->mentions.size },
		      sizeof(struct mention));
}

static int compare_mentions(const void *a, const void *b)
{
	const struct mention *one = a, *other = b;
	int order = strcasecmp(one->property, other->property);

	return order ? order : (one->order > other->order) - (one->order < other->order);
}

static void index_mentions(struct schema_file *file)
{
	NODE_EACH (property, file->properties)
		add_mention(file, property->name, NULL);
	NODE_EACH (class, file->classes)
		NODE_EACH (member, class->kind == NODE_MAP ? node_find(class, "properties") : NULL)
			if (member->kind == NODE_SCALAR)
				add_mention(file, member->text, class->name);
	if (file->mentions.size > 0)
		qsort(file->mentions.data, file->mentions.size / sizeof(struct mention),
		      sizeof(struct mention), compare_mentions);
}

/* The mention of that property after `previous`, or the first for NULL. A definition is first. */
static const struct mention *next_mention(const struct schema_file *file, const char *property,
					  const struct mention *previous)
{
	const struct mention *all = (const void *)file->mentions.data;
	size_t count = file->mentions.size / sizeof(*all);
	size_t low = previous ? (size_t)(previous - all) + 1 : 0;

	for (size_t high = previous ? low : count; low < high;) {
		size_t middle = low + (high - low) / 2;

		if (strcasecmp(all[middle].property, property) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low < count && strcasecmp(all[low].property, property) == 0 ? &all[low] : NULL;
}

static bool defines(const struct schema_file *file, const char *property)
{
	const struct mention *first = next_mention(file, property, NULL);

	return first && !first->class;
}

/* The file's own properties name their classes instead, since they are defined later. */
static void add_class(void *context)
{
	struct schema_file *file = context;
	const struct node *class = file->current;

	node_expect_names(class, (const char *[]){ "description", "properties", NULL });

	const struct node *description = entry_of(class, "description", NODE_SCALAR);

	request_add(&file->words, "CLASS", class->name);
	if (description)
		request_add(&file->words, "DESCRIPTION", description->text);
	NODE_EACH (property, entry_of(class, "properties", NODE_LIST))
		if (!defines(file, node_text(property)))
			request_add(&file->words, "HAS", property->text);
}

static const char *trait_text(const struct trait *trait, const struct node *entry, const char *type)
{
	struct buffer lines = { 0 };

	if (trait->option != OPTION_DEFAULT_VALUE ||
	    !(entry->kind == NODE_LIST || entry->kind == NODE_MAP))
		return node_text(entry);
	if (text_is(span_of(type), "json"))
		fail_at(node_place(entry), "a json default is written as text, in quotes");
	node_expect(entry, entry->kind == NODE_MAP ? NODE_SCALAR : NODE_LIST);
	NODE_EACH (item, entry)
		buffer_printf(&lines, "%s%s", node_text(item), item->next ? "\n" : "");
	return scratch_take(&lines);
}

static void add_choices(struct request *definitions, const struct node *choices)
{
	if (choices && !choices->first)
		fail_at(node_place(choices), "enum needs at least one choice");
	NODE_EACH (choice, choices)
		request_add(definitions, "CHOICE", node_text(choice));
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

/* How `config` lays a property out came from an application's file, and stays unless it is given.
 */
static void add_traits(struct schema_file *file, const struct node *property)
{
	const char *names[COUNT_OF(traits) + 6] = { "type", "enum", "flags", "classes", "flat" };
	const struct node *flat = given_entry(property, "flat");
	const struct node *described = given_entry(property, "description");
	const struct definition *old = replaced_by(file, property);
	struct request *definitions = &file->words;
	unsigned attributes = file->scope ? MB_ATTRIBUTE_INHERIT : 0;

	for (size_t i = 0; i < COUNT_OF(traits); i++)
		names[5 + i] = traits[i].entry;
	node_expect_names(property, names);
	if (!node_find(property, "type"))
		fail_at(node_place(property), "%s needs a type", property->name);
	request_add(definitions, "PROPERTY", old ? old->name : property->name,
		    node_text(node_find(property, "type")));
	for (const struct trait *trait = traits; trait < traits + COUNT_OF(traits); trait++) {
		const struct node *entry = given_entry(property, trait->entry);

		if (trait->option == OPTION_DESCRIPTION)
			continue;
		if (entry && trait->word)
			request_add(definitions, trait->word,
				    trait_text(trait, entry, node_find(property, "type")->text));
		else if (entry)
			attributes = node_boolean(entry) ? attributes | trait->attribute
							 : attributes & ~trait->attribute;
	}

	const char *description =
		description_keeping_layout(described ? node_text(described) : NULL, old);

	if (description)
		request_add(definitions, "DESCRIPTION", description);
	request_add(definitions, "ATTRIBUTES", number_text(attributes));
	add_choices(definitions, entry_of(property, "enum", NODE_LIST));
	if (flat && !file->scope)
		fail_at(node_place(flat), "flat is only for the properties of a scope");
	if (flat ? node_boolean(flat) : old && old->layout.is_flat)
		request_add(definitions, "FLAT");
}

static void refuse_in_scope(const struct node *map, const char *const *entries)
{
	for (; *entries; entries++)
		if (given_entry(map, *entries))
			fail_at(node_place(given_entry(map, *entries)), "a scope has no %s",
				*entries);
}

static void add_property(void *context)
{
	struct schema_file *file = context;
	const struct node *property = file->current;

	node_expect(property, NODE_MAP);
	if (file->scope)
		refuse_in_scope(property,
				(const char *[]){ "flags", "classes", "id", "user_type", NULL });
	add_traits(file, property);
	NODE_EACH (flag, entry_of(property, "flags", NODE_MAP))
		request_add(&file->words, "FLAG", flag->name, node_text(flag));
	NODE_EACH (class, entry_of(property, "classes", NODE_LIST))
		request_add(&file->words, "IN", node_text(class));
	for (const struct mention *each = NULL; (each = next_mention(file, property->name, each));)
		if (each->class)
			request_add(&file->words, "IN", each->class);
}

/* Each is an operation of its own, so that a refusal can be traced to its line. */
static void plan_definitions(struct schema_file *file, const struct node *map, void (*add)(void *))
{
	NODE_EACH (definition, map) {
		file->current = definition;
		file->plan.origin.place = node_place(definition);
		if (file->scope)
			request_add(&file->words, "SETSCOPE", "0", file->scope);
		else
			request_add(&file->words, "SETSCHEMA");
		if (gather(add, file))
			plan_add_request(&file->plan, &file->words);
		buffer_deinit(&file->words.words);
	}
}

static bool are_always_distinct(const struct node *map, const char *one, const char *other)
{
	(void)map, (void)one, (void)other;
	return true;
}

/* A mistake in the key would otherwise be blamed on every definition. */
static const char *checked_scope(const struct node *root)
{
	const struct node *entry = node_find(root, "scope");

	if (!entry)
		return NULL;

	const char *path = key_normalize(node_text(entry));

	if (key_is_root(path))
		fail_at(node_place(entry),
			"the root cannot be a scope; choose a key such as /apps/NAME");
	refuse_in_scope(root, (const char *[]){ "classes", NULL });

	CLEANUP(definitions_deinit)
	struct definitions outer = definitions_fetch(MB_ROOT, path, false);

	if (outer.scope && !key_below(path, outer.scope))
		fail_at(node_place(entry), "%s is in the scope %s, and scopes do not nest", path,
			outer.scope);
	return path;
}

static int run_schema_apply(const struct invocation *invocation)
{
	const struct node *root =
		document_read(invocation->arguments[0], "a map with classes, properties or both");
	struct schema_file file = { 0 };

	if (node_first(root) && !node_find(root, "scope") && !node_find(root, "classes") &&
	    !node_find(root, "properties")) {
		failure.hint = "For an application's own settings, use 'mbctl load PATH FILE'.";
		fail_at(node_place(root->first),
			"unknown entry \"%s\"; a schema file has scope, classes and properties",
			root->first->name);
	}
	node_expect_names(root, (const char *[]){ "scope", "classes", "properties", NULL });
	file.scope = checked_scope(root);
	if (file.scope)
		file.old = definitions_fetch(MB_ROOT, file.scope, false);
	if (!file.scope && option_given(invocation, OPTION_PRUNE_UNLISTED))
		fail_usage(invocation, "--prune needs a file with a scope");
	file.classes = entry_of(root, "classes", NODE_MAP);
	file.properties = entry_of(root, "properties", NODE_MAP);
	node_refuse_duplicates(file.classes, NULL);
	node_refuse_duplicates(file.properties, file.scope ? are_always_distinct : NULL);
	index_mentions(&file);
	if (file.scope)
		file.plan.origin.needs = plan_add(&file.plan, "MAKEKEY", file.scope);
	plan_definitions(&file, file.classes, add_class);
	plan_definitions(&file, file.properties, add_property);
	file.plan.origin.place = (struct place){ 0 };
	if (option_given(invocation, OPTION_PRUNE_UNLISTED))
		plan_add(&file.plan, "PRUNE", file.scope, "DEFINITIONS");
	buffer_deinit(&file.mentions);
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
	  .examples =
		  "schema add-property ShopPort DWORD --inherit --max 65535 --class IIsWebServer",
	  .run = run_add_property },
	{ .name = "schema add-class",
	  .arguments = "NEWNAME [PROP...]",
	  .options = WITH(DESCRIPTION) | WITH(DRY_RUN) | WITH(MESSAGE) | WITH(FORCE),
	  .summary = "define a key type, or add properties to one",
	  .examples = "schema add-class Shop ServerComment",
	  .run = run_add_class },
	{ .name = "schema apply",
	  .arguments = "FILE",
	  .options = WITH(PRUNE_UNLISTED) | WITH(DRY_RUN) | WITH(MESSAGE) | WITH(FORCE),
	  .summary = "define the properties and key types in a YAML file",
	  .details =
		  "The file has two maps from names to definitions. Under classes, the entries are "
		  "description and properties. Under properties, they are type, description, "
		  "default, min, max, enum, pattern, flags, inherit, secure, volatile, "
		  "insert_path, classes, id "
		  "and user_type. It is committed whole, and applying it again changes nothing. "
		  "A definition replaces the earlier one whole, and each difference is shown. It "
		  "is refused if a key would lose a value that it inherits. With scope: PATH, the "
		  "properties are that key's own and inherit unless they say otherwise; --prune "
		  "then "
		  "removes the scope's definitions that the file lacks and no value uses, but no "
		  "secret's. A secret becomes plain only with --force.",
	  .examples = "schema apply shop.yaml",
	  .run = run_schema_apply },
	{ 0 },
};
