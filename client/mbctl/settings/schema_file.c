/* Checks the shape of a file of definitions and plans all of it, and makes such a file. */
#include "client/mbctl/settings/schema_file.h"

#include "client/mbctl/document.h"
#include "client/mbctl/format.h"
#include "client/mbctl/formats/readers.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/layout.h"
#include "client/mbctl/values.h"

struct schema_file {
	const char *scope;	/* its key, or NULL for the global schema */
	struct definitions old; /* the scope's */
	const struct node *properties;
	json_t *classes_of; /* for each of those, in lower case, the file's classes that list it */
	bool keeps_secrets; /* unless it says `secure: false` */
	struct plan *plan;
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

/* Adds the word and the items of a list as lines, unless the node is NULL. */
static bool add_lines(struct request *words, const char *word, const struct node *list)
{
	CLEANUP(buffer_deinit) struct buffer lines = { 0 };

	if (!node_expect(list, NODE_LIST))
		return false;
	NODE_EACH (item, list) {
		if (!node_expect(item, NODE_SCALAR))
			return false;
		buffer_printf(&lines, "%s%s", item->text, item->next ? "\n" : "");
	}
	if (list)
		request_add(words, word, scratch_take(&lines));
	return true;
}

static bool add_default(struct request *words, const struct node *value, const char *type)
{
	if (value->kind != NODE_SCALAR && text_is(span_of(type), "json"))
		return add_failure_at(node_place(value),
				      "a json default is written as text, in quotes");
	return (value->kind == NODE_LIST ? add_lines : add_scalar)(words, "DEFAULT", value);
}

static bool add_choices(struct request *words, const struct node *choices)
{
	if (choices && choices->kind == NODE_LIST && !choices->first)
		return add_failure_at(node_place(choices), "enum needs at least one choice");
	return add_each(words, "CHOICE", choices, NODE_LIST);
}

/* The definition that is still to be renamed, or NULL. The old name may have a new use. */
static const struct definition *renamed_by(const struct schema_file *file,
					   const struct node *property)
{
	const struct node *from =
		property->kind == NODE_MAP ? given_entry(property, "renamed_from") : NULL;

	if (!file->scope || !from || from->kind != NODE_SCALAR)
		return NULL;
	if (definition_exact(&file->old, property->name))
		NODE_EACH (other, file->properties)
			if (strcmp(other->name, from->text) == 0)
				return NULL;
	return definition_exact(&file->old, from->text);
}

/* A name in another case is the same property, unless the file has both. */
static const struct definition *replaced_by(const struct schema_file *file,
					    const struct node *property)
{
	const struct definition *old =
		file->scope ? definition_find(&file->old, property->name) : NULL;

	if (renamed_by(file, property))
		return renamed_by(file, property);

	NODE_EACH (other, old && strcmp(old->name, property->name) != 0 ? file->properties : NULL)
		if (strcmp(other->name, old->name) == 0)
			return NULL;
	return old;
}

static bool add_entries(struct request *words, const struct node *property, const char *type,
			unsigned attributes)
{
	for (const struct definition_entry *row = definition_entries;
	     row < definition_entries + DEFINITION_ENTRY_COUNT; row++) {
		const struct node *entry = given_entry(property, row->entry);
		bool is_on = false;

		if (!entry)
			continue;
		if (row->option == OPTION_DEFAULT_VALUE) {
			if (!add_default(words, entry, type))
				return false;
		} else if (row->word) {
			if (!add_scalar(words, row->word, entry))
				return false;
		} else {
			if (!node_expect_boolean(entry, &is_on))
				return false;
			attributes =
				is_on ? attributes | row->attribute : attributes & ~row->attribute;
		}
	}
	request_add(words, "ATTRIBUTES", number_text(attributes));
	return true;
}

/* Without an order or a layout, a definition would be taken to have one in its description. */
static void keep_layout(const struct definition *old, const struct node *description,
			struct request *words)
{
	const char *layout = old ? layout_text(&old->layout) : "";

	if (!(old && old->order) &&
	    strcmp(layout, layout_from_description(description ? description->text : "")) != 0)
		request_add(words, "LAYOUT", layout);
}

/* How `config` lays a property out came from an application's file, and stays unless given. */
static bool add_layout(const struct node *property, const struct definition *old,
		       struct request *words)
{
	const struct node *flat = given_entry(property, "flat");
	const struct node *parts = given_entry(property, "parts");
	bool is_flat = old && old->layout.is_flat && !parts;

	if (flat && !node_expect_boolean(flat, &is_flat))
		return false;
	if (is_flat)
		request_add(words, "FLAT");
	if (!given_entry(property, "layout"))
		keep_layout(old, given_entry(property, "description"), words);
	return add_lines(words, "PARTS", parts) &&
	       add_lines(words, "LAYOUT", given_entry(property, "layout"));
}

/* The entry names the type, so that whoever changes the type in a dump has declared it. */
static bool add_guess(const struct node *guessed, const char *type, struct request *words)
{
	if (!node_expect(guessed, NODE_SCALAR))
		return false;
	if (guessed && strcasecmp(guessed->text, type) == 0)
		request_add(words, "GUESSED");
	return true;
}

static bool add_requirement(const struct node *required, struct request *words)
{
	bool is_required = false;

	if (required && !node_expect_boolean(required, &is_required))
		return false;
	if (is_required)
		request_add(words, "REQUIRED");
	return true;
}

static bool check_global_lacks(const struct node *map, const char *const *names)
{
	for (; *names; names++)
		if (given_entry(map, *names))
			return add_failure_at(node_place(given_entry(map, *names)),
					      "%s is only for the properties of a scope", *names);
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
	static const char *const only_scoped[] = { "flat",     "parts",	       "layout", "guessed",
						   "required", "renamed_from", NULL };
	const char *names[DEFINITION_ENTRY_COUNT + 11] = { "type",	  "enum",    "flags",
							   "classes",	  "flat",    "parts",
							   "layout",	  "guessed", "required",
							   "renamed_from" };

	for (size_t i = 0; i < DEFINITION_ENTRY_COUNT; i++)
		names[10 + i] = definition_entries[i].entry;
	if (!node_expect(property, NODE_MAP) ||
	    !(file->scope ? check_scope_lacks(property, only_global)
			  : check_global_lacks(property, only_scoped)) ||
	    !node_expect_names(property, names))
		return false;
	if (!node_find(property, "type"))
		return add_failure_at(node_place(property), "%s needs a type", property->name);
	return node_expect(node_find(property, "type"), NODE_SCALAR) &&
	       node_expect(given_entry(property, "renamed_from"), NODE_SCALAR);
}

static bool add_property(struct schema_file *file, const struct node *property,
			 struct request *words)
{
	const struct definition *old = replaced_by(file, property);
	const json_t *classes = json_object_get(file->classes_of, lower_case(property->name));

	if (!check_entries(file, property))
		return false;

	const char *type = node_find(property, "type")->text;
	unsigned attributes = file->scope ? MB_ATTRIBUTE_INHERIT : 0;

	if (file->keeps_secrets && old && old->is_secret)
		attributes |= MB_ATTRIBUTE_SECURE;
	request_add(words, "PROPERTY",
		    old && !renamed_by(file, property) ? old->name : property->name, type);
	if (!add_entries(words, property, type, attributes) ||
	    !add_choices(words, given_entry(property, "enum")) ||
	    (file->scope && !add_layout(property, old, words)) ||
	    !add_guess(given_entry(property, "guessed"), type, words) ||
	    !add_requirement(given_entry(property, "required"), words) ||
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

		file->plan->origin.place = node_place(definition);
		if (file->scope)
			request_add(&words, "SETSCOPE", "0", file->scope);
		else
			request_add(&words, "SETSCHEMA");
		if (add(file, definition, &words))
			plan_add_request(file->plan, &words);
		buffer_deinit(&words.words);
	}
}

static void plan_renames(const struct schema_file *file)
{
	NODE_EACH (property, file->properties) {
		const struct definition *old = renamed_by(file, property);

		file->plan->origin.place = node_place(property);
		if (old)
			plan_add(file->plan, "RENAMEDATA", file->scope, old->name, property->name,
				 "IF_DEFINED");
	}
}

static bool are_always_distinct(const struct node *map, const char *one, const char *other)
{
	(void)map, (void)one, (void)other;
	return true;
}

/* A mistake in the key would otherwise be blamed on every definition. */
static void read_scope(struct schema_file *file, const struct node *root, const char *folder_key)
{
	const struct node *entry = node_find(root, "scope");

	if (!entry && !folder_key)
		return;

	const char *named = entry ? key_normalize(node_text(entry)) : folder_key;
	struct place place = node_place(entry ? entry : root);

	if (folder_key && strcmp(key_fold(named), key_fold(folder_key)) != 0) {
		failure.hint = "The folder mirrors the tree from its root.";
		fail_at(place, "the file is for %s, but lies in the folder of %s", named,
			folder_key);
	}
	file->scope = folder_key ? folder_key : named;
	if (key_is_root(file->scope))
		fail_at(place, "the root cannot be a scope; choose a key such as /apps/NAME");
	if (!check_scope_lacks(root, (const char *[]){ "classes", NULL }))
		exit_failed();
	file->old = definitions_fetch(file->scope);
	if (file->old.scope && !key_below(file->scope, file->old.scope))
		fail_at(place, "%s is in the scope %s, and scopes do not nest", file->scope,
			file->old.scope);
}

const struct node *schema_file_read(struct text_file file)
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

const char *schema_file_plan(struct plan *plan, const struct node *root, const char *folder_key)
{
	const struct node *classes = given_entry(root, "classes");
	json_auto_t *classes_of = json_object();
	struct schema_file file = { .properties = given_entry(root, "properties"),
				    .classes_of = classes_of,
				    .keeps_secrets = folder_key,
				    .plan = plan };

	read_scope(&file, root, folder_key);
	if (!node_expect(classes, NODE_MAP) || !node_expect(file.properties, NODE_MAP))
		exit_failed();
	node_refuse_duplicates(classes, NULL);
	node_refuse_duplicates(file.properties, file.scope ? are_always_distinct : NULL);
	NODE_EACH (property, file.properties)
		json_object_set_new(classes_of, lower_case(property->name), json_array());
	if (file.scope)
		plan->origin.needs = plan_add(plan, "MAKEKEY", file.scope);
	plan_renames(&file);
	plan_definitions(&file, classes, add_class);
	plan_definitions(&file, file.properties, add_property);
	plan->origin.place = (struct place){ 0 };
	definitions_deinit(&file.old);
	return file.scope;
}

/* A list or map of the file that schema dump prints, and where its next item goes. */
struct container {
	struct node *node, **tail;
};

static struct container container_new(enum node_kind kind)
{
	struct node *node = node_make(kind, (struct text_position){ 0 });

	return (struct container){ node, &node->first };
}

static void put_node(struct container *parent, const char *name, struct node *value)
{
	value->name = name;
	*parent->tail = value;
	parent->tail = &value->next;
}

/* A number is left bare unless it is meant as text. */
static void put_text(struct container *parent, const char *name, const char *text, bool is_text)
{
	if (text)
		put_node(parent, name, node_from_text(text, !is_text, (struct text_position){ 0 }));
}

static void put_words(struct container *parent, const mb_reply *property, const char *name)
{
	if (*field_text(property, name))
		put_text(parent, name, field_text(property, name), true);
}

static void put_lines(struct container *parent, const char *name, const char *lines)
{
	struct container items = container_new(NODE_LIST);

	if (!lines || !*lines)
		return;
	for (char *rest = scratch_copy(span_of(lines)); rest;)
		put_text(&items, NULL, strsep(&rest, "\n"), true);
	put_node(parent, name, items.node);
}

static void put_default(struct container *entries, const struct definition *definition)
{
	bool is_list = syntax_shape(definition->syntax) == SHAPE_LIST;
	struct container items = container_new(NODE_LIST);
	OWNED mb_record *record = property_default(definition->reply);

	if (!record)
		return;

	mb_names lines = record_lines(record);

	for (size_t i = 0; i < lines.count; i++)
		put_text(&items, NULL, scratch_copy(span_of(lines.items[i])),
			 syntax_has(definition->syntax, TAKES_TEXT_RULES));
	put_node(entries, "default", is_list ? items.node : items.node->first);
}

static struct node *property_node(const struct definition *definition)
{
	const mb_reply *property = definition->reply;
	uint64_t bits = field_number(property, "attributes");
	/* A scope's properties inherit unless they say otherwise, and no file sets REFERENCE. */
	uint64_t unusual = (bits ^ MB_ATTRIBUTE_INHERIT) & ~MB_ATTRIBUTE_REFERENCE;
	struct container entries = container_new(NODE_MAP), choices = container_new(NODE_LIST);

	put_words(&entries, property, "type");
	put_text(&entries, "guessed", definition->is_guessed ? field_text(property, "type") : NULL,
		 true);
	put_words(&entries, property, "description");
	put_text(&entries, "required", field_number(property, "required") ? "true" : NULL, false);
	put_default(&entries, definition);
	put_text(&entries, "min", property_bound(property, "min"), false);
	put_text(&entries, "max", property_bound(property, "max"), false);
	REPLY_EACH (choice, mb_reply_find(property, "choices"))
		put_text(&choices, NULL, mb_reply_string(choice), true);
	if (choices.node->first)
		put_node(&entries, "enum", choices.node);
	put_words(&entries, property, "pattern");
	for (const struct attribute_name *each = attribute_names; each->bit; each++)
		if (unusual & each->bit)
			put_text(&entries, each->entry, bits & each->bit ? "true" : "false", false);
	put_text(&entries, "flat", definition->layout.is_flat ? "true" : NULL, false);
	put_lines(&entries, "parts", definition->parts);
	put_lines(&entries, "layout", field_text(property, "layout"));
	return entries.node;
}

const struct node *schema_file_make(const struct definitions *definitions)
{
	struct container file = container_new(NODE_MAP), properties = container_new(NODE_MAP);

	for (const struct definition **each = definitions_in_order(definitions); *each; each++)
		put_node(&properties, (*each)->name, property_node(*each));
	put_text(&file, "scope", definitions->scope, true);
	put_node(&file, "properties", properties.node);
	return file.node;
}
