/* schema add-property, add-class and apply. */
#include "client/mbctl/commands/schema_change.h"

#include "client/common/lookup.h"
#include "client/mbctl/document.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/options.h"
#include "client/mbctl/output.h"
#include "client/mbctl/redefinition.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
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

/* Sends the first `size` bytes of the definitions' words. */
static mb_status set_schema(const struct request *definitions, size_t size, bool dry_run,
			    mb_reply **changes)
{
	struct request request = { 0 };

	request_add(&request, "SETSCHEMA");
	if (dry_run)
		request_add(&request, "DRYRUN");
	if (changes)
		request_add(&request, "DESCRIBE");
	buffer_append(&request.words, definitions->words.data, size);
	return request_try(&request, changes);
}

static json_t *defined_json(const mb_reply *changes, bool dry_run)
{
	json_t *names = json_array();

	REPLY_EACH (change, changes)
		json_array_append_new(names, json_text(field_text(change, "name")));
	return json_pack("{sb sb so so}", "changed", mb_reply_size(changes) > 0, "dry_run", dry_run,
			 "names", names, "changes", changes ? reply_json(changes) : json_array());
}

static int print_defined(const mb_reply *changes, bool dry_run)
{
	if (json_output) {
		print_json(defined_json(changes, dry_run));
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

static int define(struct request *definitions, const struct invocation *invocation)
{
	bool dry_run = option_given(invocation, OPTION_DRY_RUN);
	OWNED mb_reply *changes = NULL;

	if (definitions->words.size > 0)
		check(set_schema(definitions, definitions->words.size, dry_run, &changes));
	buffer_deinit(&definitions->words);
	return print_defined(changes, dry_run);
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

static void refuse_redefinition(const struct request *definition, const char *name)
{
	OWNED mb_reply *changes = NULL, *existing = NULL;

	if (schema_fetch(session(), name, &existing) != MB_OK)
		return;
	check(set_schema(definition, definition->words.size, true, &changes));
	REPLY_EACH (change, changes)
		if (strcasecmp(field_text(change, "name"), name) == 0)
			fail_status(
				MB_ALREADY_EXISTS,
				scratch_printf("%s already has a different definition; --overwrite "
					       "replaces it",
					       name));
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
	struct request definition = { 0 };
	unsigned attributes = 0;

	check_range(invocation, OPTION_MIN);
	check_range(invocation, OPTION_MAX);
	request_add(&definition, "PROPERTY", invocation->arguments[0], invocation->arguments[1]);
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
	if (!option_given(invocation, OPTION_OVERWRITE))
		refuse_redefinition(&definition, invocation->arguments[0]);
	return define(&definition, invocation);
}

static int run_add_class(const struct invocation *invocation)
{
	struct request definition = { 0 };

	request_add(&definition, "CLASS", invocation->arguments[0]);
	request_add_option(&definition, invocation, OPTION_DESCRIPTION, "DESCRIPTION");
	for (size_t i = 1; i < invocation->count; i++)
		request_add(&definition, "HAS", invocation->arguments[i]);
	return define(&definition, invocation);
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
	struct request definitions;
	struct buffer ends;	/* of struct end */
	struct buffer mentions; /* of struct mention, by property and then in order */
};

/* Where a definition's words end, so that a refusal can be traced to its line. */
struct end {
	const struct node *node;
	size_t size;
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

	request_add(&file->definitions, "CLASS", class->name);
	if (description)
		request_add(&file->definitions, "DESCRIPTION", description->text);
	NODE_EACH (property, entry_of(class, "properties", NODE_LIST))
		if (!defines(file, node_text(property)))
			request_add(&file->definitions, "HAS", property->text);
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
	struct request *definitions = &file->definitions;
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
	if (old && !old->is_secret && (attributes & MB_ATTRIBUTE_SECURE))
		notice_new_secret(old->name);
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
		request_add(&file->definitions, "FLAG", flag->name, node_text(flag));
	NODE_EACH (class, entry_of(property, "classes", NODE_LIST))
		request_add(&file->definitions, "IN", node_text(class));
	for (const struct mention *each = NULL; (each = next_mention(file, property->name, each));)
		if (each->class)
			request_add(&file->definitions, "IN", each->class);
}

static void add_definitions(struct schema_file *file, const struct node *map, void (*add)(void *))
{
	struct buffer *words = &file->definitions.words;

	NODE_EACH (definition, map) {
		size_t start = words->size;

		file->current = definition;
		if (gather(add, file))
			buffer_append(&file->ends, &(struct end){ definition, words->size },
				      sizeof(struct end));
		else
			words->size = start;
	}
}

static void drop_definition(struct schema_file *file, size_t index)
{
	struct buffer *words = &file->definitions.words;
	struct end *ends = (void *)file->ends.data;
	size_t start = index > 0 ? ends[index - 1].size : 0, size = ends[index].size - start;

	words->size -= size;
	memmove(words->data + start, words->data + start + size, words->size - start);
	file->ends.size -= sizeof(*ends);
	for (; index < file->ends.size / sizeof(*ends); index++)
		ends[index] = (struct end){ ends[index + 1].node, ends[index + 1].size - size };
}

/* Creates the scope's key if it is missing. */
static mb_status set_scope(const struct schema_file *file, size_t size, const struct draft *draft,
			   mb_reply **changes)
{
	const char *path = draft_path(draft, file->scope);
	struct request request = { 0 };

	if (!key_exists(session(), draft->handle, path))
		check(mb_add_key(session(), draft->handle, path, NULL));
	if (size == 0)
		return MB_OK;
	request_add(&request, "SETSCOPE", number_text(draft->handle), path);
	buffer_append(&request.words, file->definitions.words.data, size);
	return request_try(&request, changes);
}

/* Asks whether the first `size` bytes of the words would pass, and if not, why. */
static mb_status try_definitions(const struct schema_file *file, size_t size, const char **refusal)
{
	struct draft draft = file->scope ? draft_open(file->scope, true) : (struct draft){ 0 };
	mb_status status = file->scope ? set_scope(file, size, &draft, NULL)
				       : set_schema(&file->definitions, size, true, NULL);

	*refusal = scratch_copy(span_of(mb_error(session())));
	if (file->scope)
		check(mb_abort_key(session(), draft.handle));
	return status;
}

/* If the daemon refuses the whole, gathers the first definition with which it refuses. */
static bool drop_first_refused(struct schema_file *file)
{
	const struct end *ends = (const void *)file->ends.data;
	size_t low = 0, high = file->ends.size / sizeof(*ends);
	const char *refusal;

	if (high == 0 || try_definitions(file, ends[--high].size, &refusal) != MB_INVALID_DATA)
		return false;
	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (try_definitions(file, ends[middle].size, &refusal) == MB_OK)
			low = middle + 1;
		else
			high = middle;
	}
	failure.place = node_place(ends[low].node);

	mb_status status = try_definitions(file, ends[low].size, &refusal);

	if (status == MB_OK)
		return false;
	if (status != MB_INVALID_DATA)
		fail_status(status, refusal);
	gather_at(failure.place, "%s", refusal);
	drop_definition(file, low);
	return true;
}

/* The scope's definitions that the file lacks. A name in another case counts as the same. */
static void add_removals(struct schema_file *file, const struct definitions *scope)
{
	for (size_t i = 0; i < scope->count; i++)
		if (!defines(file, scope->items[i].name))
			request_add(&file->definitions, "REMOVE", scope->items[i].name);
}

static void notice_kept(const struct schema_file *file, const struct draft *draft)
{
	CLEANUP(definitions_deinit)
	struct definitions scope =
		definitions_fetch(draft->handle, draft_path(draft, file->scope), false);

	for (size_t i = 0; i < scope.count; i++)
		if (!defines(file, scope.items[i].name))
			notice("%s is kept, since a key has a value for it", scope.items[i].name);
}

static int define_scope(struct schema_file *file, const struct invocation *invocation)
{
	bool dry_run = option_given(invocation, OPTION_DRY_RUN);
	bool prunes = option_given(invocation, OPTION_PRUNE_UNLISTED);
	struct draft draft = draft_open(file->scope, true);
	CLEANUP(definitions_deinit)
	struct definitions before =
		definitions_fetch(draft.handle, draft_path(&draft, file->scope), false);
	OWNED mb_reply *changes = NULL;

	if (prunes)
		add_removals(file, &before);
	if (file->definitions.words.size > 0)
		check(set_scope(file, file->definitions.words.size, &draft, &changes));
	buffer_deinit(&file->definitions.words);
	if (prunes)
		notice_kept(file, &draft);
	if (dry_run)
		check(mb_pending(session(), draft.handle, MB_DRY_RUN, NULL));
	check((dry_run ? mb_abort_key : mb_close_key)(session(), draft.handle));
	return print_defined(changes, dry_run);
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
	add_definitions(&file, file.classes, add_class);
	add_definitions(&file, file.properties, add_property);
	while (drop_first_refused(&file))
		continue;
	fail_if_gathered();
	buffer_deinit(&file.ends);

	int status = file.scope ? define_scope(&file, invocation)
				: define(&file.definitions, invocation);

	buffer_deinit(&file.mentions);
	definitions_deinit(&file.old);
	return status;
}

const struct verb schema_change_verbs[] = {
	{ .name = "schema add-property",
	  .arguments = "NEWNAME TYPE",
	  .options = WITH(INHERIT) | WITH(SECURE) | WITH(VOLATILE) | WITH(CLASS) | WITH(ID) |
		     WITH(USER_TYPE) | WITH(MIN) | WITH(MAX) | WITH(ENUM) | WITH(PATTERN) |
		     WITH(DEFAULT_VALUE) | WITH(FLAG) | WITH(DESCRIPTION) | WITH(OVERWRITE) |
		     WITH(DRY_RUN) | WITH(MESSAGE) | WITH(PASS_GUARDS),
	  .summary = "define a property",
	  .details = "TYPE is {types}.",
	  .examples =
		  "schema add-property ShopPort DWORD --inherit --max 65535 --class IIsWebServer",
	  .run = run_add_property },
	{ .name = "schema add-class",
	  .arguments = "NEWNAME [PROP...]",
	  .options = WITH(DESCRIPTION) | WITH(DRY_RUN) | WITH(MESSAGE) | WITH(PASS_GUARDS),
	  .summary = "define a key type, or add properties to one",
	  .examples = "schema add-class Shop ServerComment",
	  .run = run_add_class },
	{ .name = "schema apply",
	  .arguments = "FILE",
	  .options = WITH(PRUNE_UNLISTED) | WITH(DRY_RUN) | WITH(MESSAGE) | WITH(PASS_GUARDS),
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
		  "removes the scope's definitions that the file lacks and no value uses.",
	  .examples = "schema apply shop.yaml",
	  .run = run_schema_apply },
	{ 0 },
};
