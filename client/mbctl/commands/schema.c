/* schema: what the properties and key types are. */
#include "client/mbctl/commands/schema.h"

#include "client/common/replies.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/options.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/settings/definitions.h"
#include "client/mbctl/values.h"
#include "protocol/text.h"

static const char *attributes_text(uint64_t attributes)
{
	static const struct {
		unsigned bit;
		const char *name;
	} known[] = {
		{ MB_ATTRIBUTE_INHERIT, "INHERIT" },	     { MB_ATTRIBUTE_SECURE, "SECURE" },
		{ MB_ATTRIBUTE_REFERENCE, "REFERENCE" },     { MB_ATTRIBUTE_VOLATILE, "VOLATILE" },
		{ MB_ATTRIBUTE_INSERT_PATH, "INSERT_PATH" },
	};
	struct buffer text = { 0 };

	for (size_t i = 0; i < COUNT_OF(known); i++)
		if (attributes & known[i].bit)
			buffer_printf(&text, "%s%s", text.size ? " | " : "", known[i].name);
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
	const mb_reply *standard = mb_reply_find(property, "default");
	OWNED mb_record *record = NULL;

	if (least || most)
		add_fact(
			table, "Range:",
			scratch_printf("%" PRIu64 " to %" PRIu64, least, most ? most : UINT32_MAX));
	add_fact(table, "Minimum:", field_text(property, "min_text"));
	add_fact(table, "Maximum:", field_text(property, "max_text"));
	add_names(table, "One of:", mb_reply_find(property, "choices"));
	add_fact(table, "Pattern:", field_text(property, "pattern"));
	if (mb_reply_type_of(standard) != MB_REPLY_NULL) {
		check_decoded(mb_decode_record(standard, &record));
		add_fact(table, "Default:", record_text(record));
	}
}

/* A scope's ids and user types are of no use to anyone. */
static void describe_property(const mb_reply *property, const char *scope)
{
	struct table table = { 0 };
	const char *label = "Flags:";

	add_fact(&table, "Property:", field_text(property, "name"));
	add_fact(&table, "Description:", field_text(property, "description"));
	add_fact(&table, scope ? "Scope:" : "Id:",
		 scope ? scope : number_text(field_number(property, "id")));
	add_fact(&table, "Type:", field_text(property, "type"));
	add_fact(&table,
		 "User type:", scope ? "" : number_text(field_number(property, "user_type")));
	add_fact(&table, "Attributes:", attributes_text(field_number(property, "attributes")));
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
			  attributes_text(field_number(property, "attributes")));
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
		suggestion_offer(&suggestion, strchr(inner->name, ' ') + 1);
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
			  attributes_text(field_number(each->reply, "attributes")));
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
	struct definitions scope = definitions_fetch(MB_ROOT, path, false);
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

	if (json_output) {
		print_json(reply_json(schema));
	} else if (invocation->count > 0) {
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

const struct verb schema_verbs[] = {
	{ .name = "schema",
	  .arguments = "[NAME] [PATH]",
	  .options = WITH(CLASSES),
	  .reads_file = true,
	  .summary = "describe the properties and key types",
	  .details =
		  "Lists all the properties, or describes one property, flag or key type. With a "
		  "PATH, looks first in the scope that this key is in; with only a PATH, lists "
		  "that scope.",
	  .examples = "schema db.port /apps/shop\n"
		      "schema AccessFlags\n"
		      "schema --classes",
	  .run = run_schema },
	{ 0 },
};
