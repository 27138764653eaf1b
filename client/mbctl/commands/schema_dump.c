/* schema dump: prints a scope's definitions as the file that schema apply reads. */
#include "client/mbctl/commands/schema_dump.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/values.h"

/* A list or map that is being filled. */
struct filling {
	struct node *node, **tail;
};

static struct filling start(enum node_kind kind)
{
	struct node *node = node_make(kind, (struct text_position){ 0 });

	return (struct filling){ node, &node->first };
}

static void add(struct filling *filling, const char *name, struct node *value)
{
	value->name = name;
	*filling->tail = value;
	filling->tail = &value->next;
}

/* A number is left bare unless it is meant as text. */
static void add_text(struct filling *filling, const char *name, const char *text, bool is_text)
{
	if (text)
		add(filling, name, node_from_text(text, !is_text, (struct text_position){ 0 }));
}

static void add_words(struct filling *filling, const mb_reply *property, const char *name)
{
	if (*field_text(property, name))
		add_text(filling, name, field_text(property, name), true);
}

static void add_default(struct filling *entries, const struct definition *definition)
{
	const mb_reply *standard = mb_reply_find(definition->reply, "default");
	bool is_list = syntax_shape(definition->syntax) == SHAPE_LIST;
	struct filling items = start(NODE_LIST);
	OWNED mb_record *record = NULL;

	if (mb_reply_type_of(standard) == MB_REPLY_NULL)
		return;
	check_decoded(mb_decode_record(standard, &record));

	mb_names lines = record_lines(record);

	for (size_t i = 0; i < lines.count; i++)
		add_text(&items, NULL, scratch_copy(span_of(lines.items[i])),
			 syntax_has(definition->syntax, TAKES_TEXT_RULES));
	add(entries, "default", is_list ? items.node : items.node->first);
}

static struct node *property_node(const struct definition *definition)
{
	static const struct {
		const char *entry;
		unsigned bit;
	} attributes[] = { { "inherit", MB_ATTRIBUTE_INHERIT },
			   { "secure", MB_ATTRIBUTE_SECURE },
			   { "volatile", MB_ATTRIBUTE_VOLATILE },
			   { "insert_path", MB_ATTRIBUTE_INSERT_PATH } };
	const mb_reply *property = definition->reply;
	uint64_t bits = field_number(property, "attributes");
	struct filling entries = start(NODE_MAP), choices = start(NODE_LIST);

	add_words(&entries, property, "type");
	add_words(&entries, property, "description");
	add_default(&entries, definition);
	add_text(&entries, "min", property_bound(property, "min"), false);
	add_text(&entries, "max", property_bound(property, "max"), false);
	REPLY_EACH (choice, mb_reply_find(property, "choices"))
		add_text(&choices, NULL, mb_reply_string(choice), true);
	if (choices.node->first)
		add(&entries, "enum", choices.node);
	add_words(&entries, property, "pattern");
	for (size_t i = 0; i < COUNT_OF(attributes); i++)
		if ((bits ^ MB_ATTRIBUTE_INHERIT) & attributes[i].bit)
			add_text(&entries, attributes[i].entry,
				 bits & attributes[i].bit ? "true" : "false", false);
	add_text(&entries, "flat", definition->layout.is_flat ? "true" : NULL, false);
	return entries.node;
}

static int run_schema_dump(const struct invocation *invocation)
{
	const char *path = argument_key(invocation, 0);
	CLEANUP(definitions_deinit)
	struct definitions definitions = definitions_fetch(MB_ROOT, path, false);
	struct filling file = start(NODE_MAP), properties = start(NODE_MAP);
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	if (!definitions.scope) {
		check(mb_get_last_change_time(session(), MB_ROOT, path, NULL));
		failure.hint =
			"'mbctl load' makes one. 'mbctl schema' lists the global properties.";
		fail(EXIT_NOT_FOUND, "%s is in no scope", path);
	}
	REPLY_EACH (property, mb_reply_find(definitions.reply, "properties")) {
		const char *name = field_text(property, "name");

		add(&properties, name, property_node(definition_exact(&definitions, name)));
	}
	add_text(&file, "scope", definitions.scope, true);
	add(&file, "properties", properties.node);
	format_named(json_output ? "json" : "yaml")
		->write(&text, &(struct configuration){ .tree = file.node });
	print_exact(buffer_span(&text));
	return EXIT_DONE;
}

const struct verb schema_dump_verbs[] = {
	{ .name = "schema dump",
	  .arguments = "PATH",
	  .reads_file = true,
	  .summary = "print the definitions of the scope that a key is in",
	  .details = "Prints the file that schema apply reads, as YAML or JSON.",
	  .examples = "schema dump /apps/shop > shop-schema.yaml",
	  .run = run_schema_dump },
	{ 0 },
};
