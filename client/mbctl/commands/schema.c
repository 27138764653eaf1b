/* schema and schema dump: what the properties and key types are. */
#include "client/mbctl/commands/commands.h"

#include "client/common/replies.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/values.h"
#include "protocol/text.h"

static const char *attributes_text(const mb_reply *property)
{
	struct buffer text = { 0 };

	for (const struct attribute_name *each = attribute_names; each->bit; each++)
		if (field_number(property, "attributes") & each->bit)
			buffer_printf(&text, "%s%s", text.size ? " | " : "", each->name);
	return scratch_take(&text);
}

static void add_fact(struct table *table, const char *label, const char *text)
{
	if (*text)
		table_add(table, PLAIN, label, text);
}

static void add_names(struct table *table, const char *label, const mb_reply *names)
{
	REPLY_EACH (name, names) {
		add_fact(table, label, mb_reply_string(name));
		label = "";
	}
}

static void add_limits(struct table *table, const mb_reply *property)
{
	uint64_t least = field_number(property, "min"), most = field_number(property, "max");
	OWNED mb_record *record = property_default(property);

	if (least || most)
		add_fact(
			table, "Range:",
			scratch_printf("%" PRIu64 " to %" PRIu64, least, most ? most : UINT32_MAX));
	add_fact(table, "Minimum:", field_text(property, "min_text"));
	add_fact(table, "Maximum:", field_text(property, "max_text"));
	add_names(table, "One of:", mb_reply_find(property, "choices"));
	add_fact(table, "Pattern:", field_text(property, "pattern"));
	if (record)
		add_fact(table, "Default:", record_text(record));
}

/* In a scope the daemon chooses ids and user types, so they are not shown. */
static void describe_property(const mb_reply *property, const char *scope)
{
	struct table table = { 0 };
	const char *label = "Flags:";

	add_fact(&table, "Property:", field_text(property, "name"));
	add_fact(&table, "Description:", field_text(property, "description"));
	add_fact(&table, scope ? "Scope:" : "Id:",
		 scope ? scope : number_text(field_number(property, "id")));
	add_fact(&table, "Type:",
		 scratch_printf("%s%s", field_text(property, "type"),
				field_number(property, "guessed") ? " (guessed)" : ""));
	add_fact(&table,
		 "User type:", scope ? "" : number_text(field_number(property, "user_type")));
	add_fact(&table, "Attributes:", attributes_text(property));
	add_limits(&table, property);
	REPLY_EACH (flag, mb_reply_find(property, "flags")) {
		add_fact(&table, label,
			 scratch_printf("%s = %" PRIu64, field_text(flag, "name"),
					field_number(flag, "mask")));
		label = "";
	}
	add_names(&table, "Key types:", mb_reply_find(property, "classes"));
	table_print(&table);
}

static void describe_class(const mb_reply *class)
{
	struct table table = { 0 };

	add_fact(&table, "Key type:", field_text(class, "name"));
	add_fact(&table, "Description:", field_text(class, "description"));
	add_names(&table, "Properties:", mb_reply_find(class, "properties"));
	table_print(&table);
}

static void list_properties(const mb_reply *properties)
{
	struct table table = { .heading = "PROPERTY\tID\tTYPE\tATTRIBUTES" };

	REPLY_EACH (property, properties)
		table_add(&table, PLAIN, field_text(property, "name"),
			  number_text(field_number(property, "id")), field_text(property, "type"),
			  attributes_text(property));
	table_print(&table);
}

static void list_classes(const mb_reply *classes)
{
	struct table table = { .heading = "KEY TYPE\tPROPERTIES\tDESCRIPTION" };

	REPLY_EACH (class, classes)
		table_add(&table, PLAIN, field_text(class, "name"),
			  number_text(mb_reply_size(mb_reply_find(class, "properties"))),
			  field_text(class, "description"));
	table_print(&table);
}

static mb_reply *look_up(const struct invocation *invocation)
{
	const char *name = invocation->arguments[0];
	struct suggestion suggestion = { .typed = span_of(name) };
	mb_reply *schema;
	mb_status status = schema_fetch(session(), name, &schema);

	for (const struct verb *inner = verb_find("schema") + 1; strchr(inner->name, ' '); inner++)
		suggestion_consider(&suggestion, strchr(inner->name, ' ') + 1);
	if (status != MB_OK && suggestion.best)
		failure.hint = scratch_printf("Did you mean 'mbctl schema %s'?", suggestion.best);
	else if (invocation->count == 1 &&
		 (status == MB_INVALID_DATA || status == MB_DATA_NOT_FOUND))
		failure.hint = "For a name in a scope, put the scope's key after it.";
	check(status);
	return schema;
}

static void list_scope(const struct definitions *scope)
{
	struct table table = { .heading = "PROPERTY\tTYPE\tATTRIBUTES" };

	for (const struct definition *each = scope->items; each < scope->items + scope->count;
	     each++)
		table_add(&table, PLAIN, each->name, field_text(each->reply, "type"),
			  attributes_text(each->reply));
	table_print(&table);
}

/* `schema PATH` and `schema NAME PATH`. False if the global schema has to answer. */
static bool describe_in_scope(const struct invocation *invocation)
{
	const char *name = invocation->count == 2 ? invocation->arguments[0] : NULL;

	if (invocation->count == 0 || (invocation->count == 1 && *invocation->arguments[0] != '/'))
		return false;

	const char *path = argument_key(invocation, invocation->count - 1);
	CLEANUP(definitions_deinit)
	struct definitions scope = definitions_fetch(path);
	const struct definition *definition = name ? definition_find(&scope, name) : NULL;

	if (!name && !scope.scope)
		fail(EXIT_NOT_FOUND, "%s is in no scope", path);
	if (name && !definition)
		return false;
	if (json_output && definition)
		print_json(json_pack("{so s[o]}", "scope", json_text(scope.scope), "properties",
				     reply_json(definition->reply)));
	else if (json_output)
		print_json(reply_json(scope.reply));
	else if (definition)
		describe_property(definition->reply, scope.scope);
	else
		list_scope(&scope);
	return true;
}

static int run_schema(const struct invocation *invocation)
{
	if (describe_in_scope(invocation))
		return EXIT_DONE;

	OWNED mb_reply *schema = invocation->count ? look_up(invocation) : query("GETSCHEMA");
	const mb_reply *properties = mb_reply_find(schema, "properties"),
		       *classes = mb_reply_find(schema, "classes");

	if (printed_as_json(schema))
		return EXIT_DONE;
	if (invocation->count > 0) {
		REPLY_EACH (property, properties)
			describe_property(property, NULL);
		REPLY_EACH (class, classes)
			describe_class(class);
	} else if (option_given(invocation, OPTION_CLASSES)) {
		list_classes(classes);
	} else {
		list_properties(properties);
	}
	return EXIT_DONE;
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

static void add_node(struct container *parent, const char *name, struct node *value)
{
	value->name = name;
	*parent->tail = value;
	parent->tail = &value->next;
}

/* A number is left bare unless it is meant as text. */
static void add_text(struct container *parent, const char *name, const char *text, bool is_text)
{
	if (text)
		add_node(parent, name, node_from_text(text, !is_text, (struct text_position){ 0 }));
}

static void add_words(struct container *parent, const mb_reply *property, const char *name)
{
	if (*field_text(property, name))
		add_text(parent, name, field_text(property, name), true);
}

static void add_lines(struct container *parent, const char *name, const char *lines)
{
	struct container items = container_new(NODE_LIST);

	if (!lines || !*lines)
		return;
	for (char *rest = scratch_copy(span_of(lines)); rest;)
		add_text(&items, NULL, strsep(&rest, "\n"), true);
	add_node(parent, name, items.node);
}

static void add_default(struct container *entries, const struct definition *definition)
{
	bool is_list = syntax_shape(definition->syntax) == SHAPE_LIST;
	struct container items = container_new(NODE_LIST);
	OWNED mb_record *record = property_default(definition->reply);

	if (!record)
		return;

	mb_names lines = record_lines(record);

	for (size_t i = 0; i < lines.count; i++)
		add_text(&items, NULL, scratch_copy(span_of(lines.items[i])),
			 syntax_has(definition->syntax, TAKES_TEXT_RULES));
	add_node(entries, "default", is_list ? items.node : items.node->first);
}

static struct node *property_node(const struct definition *definition)
{
	const mb_reply *property = definition->reply;
	uint64_t bits = field_number(property, "attributes");
	/* A scope's properties inherit unless they say otherwise, and no file sets REFERENCE. */
	uint64_t unusual = (bits ^ MB_ATTRIBUTE_INHERIT) & ~MB_ATTRIBUTE_REFERENCE;
	struct container entries = container_new(NODE_MAP), choices = container_new(NODE_LIST);

	add_words(&entries, property, "type");
	add_text(&entries, "guessed", definition->is_guessed ? field_text(property, "type") : NULL,
		 true);
	add_words(&entries, property, "description");
	add_default(&entries, definition);
	add_text(&entries, "min", property_bound(property, "min"), false);
	add_text(&entries, "max", property_bound(property, "max"), false);
	REPLY_EACH (choice, mb_reply_find(property, "choices"))
		add_text(&choices, NULL, mb_reply_string(choice), true);
	if (choices.node->first)
		add_node(&entries, "enum", choices.node);
	add_words(&entries, property, "pattern");
	for (const struct attribute_name *each = attribute_names; each->bit; each++)
		if (unusual & each->bit)
			add_text(&entries, each->entry, bits & each->bit ? "true" : "false", false);
	add_text(&entries, "flat", definition->layout.is_flat ? "true" : NULL, false);
	add_lines(&entries, "parts", definition->parts);
	add_lines(&entries, "layout", field_text(property, "layout"));
	return entries.node;
}

static int run_schema_dump(const struct invocation *invocation)
{
	const char *path = argument_key(invocation, 0);
	CLEANUP(definitions_deinit)
	struct definitions definitions = definitions_fetch(path);
	struct container file = container_new(NODE_MAP), properties = container_new(NODE_MAP);
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	if (!definitions.scope) {
		check(mb_get_last_change_time(session(), MB_ROOT, path, NULL));
		failure.hint =
			"'mbctl load' makes one. 'mbctl schema' lists the global properties.";
		fail(EXIT_NOT_FOUND, "%s is in no scope", path);
	}
	for (const struct definition **each = definitions_in_order(&definitions); *each; each++)
		add_node(&properties, (*each)->name, property_node(*each));
	add_text(&file, "scope", definitions.scope, true);
	add_node(&file, "properties", properties.node);
	format_named(json_output ? "json" : "yaml")
		->write(&text, &(struct configuration){ .tree = file.node });
	print_exact(buffer_span(&text));
	return EXIT_DONE;
}

const struct verb schema_verbs[] = {
	{ .name = "schema",
	  .arguments = "[NAME] [PATH]",
	  .options = WITH(CLASSES),
	  .reads_file = true,
	  .summary = "describe the properties and key types",
	  .details = "Lists all the properties, or describes one property, flag or key type. With "
		     "a PATH, looks first in the scope that this key is in; with only a PATH, "
		     "lists that scope.",
	  .examples = "schema /apps/shop\n"
		      "schema db.host /apps/shop\n"
		      "schema --classes",
	  .run = run_schema },
	{ .name = "schema dump",
	  .arguments = "PATH",
	  .reads_file = true,
	  .summary = "print the definitions of the scope that a key is in",
	  .details = "Prints the file that schema apply reads, as YAML or JSON.",
	  .examples = "schema dump /apps/shop > shop-schema.yaml",
	  .run = run_schema_dump },
	{ 0 },
};
