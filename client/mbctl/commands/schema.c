/* schema, schema dump and schema apply: what the properties and key types are. */
#include "client/mbctl/commands/commands.h"

#include "client/common/replies.h"
#include "client/mbctl/failure.h"
#include "client/mbctl/formats/formats.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"
#include "client/mbctl/settings/load_report.h"
#include "client/mbctl/settings/redefinition.h"
#include "client/mbctl/settings/schema_file.h"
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
	add_fact(&table, "Required:", field_number(property, "required") ? "yes" : "");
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
			  attributes_text(each->reply),
			  field_number(each->reply, "required") ? "required" : "");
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

static int run_schema_dump(const struct invocation *invocation)
{
	const char *path = argument_key(invocation, 0);
	CLEANUP(definitions_deinit)
	struct definitions definitions = definitions_fetch(path);
	CLEANUP(buffer_deinit) struct buffer text = { 0 };

	if (!definitions.scope) {
		check(mb_get_last_change_time(session(), MB_ROOT, path, NULL));
		failure.hint =
			"'mbctl load' makes one. 'mbctl schema' lists the global properties.";
		fail(EXIT_NOT_FOUND, "%s is in no scope", path);
	}
	format_named(json_output ? "json" : "yaml")
		->write(&text, &(struct configuration){ .tree = schema_file_make(&definitions) });
	print_exact(buffer_span(&text));
	return EXIT_DONE;
}

static void step_schema_apply(const struct invocation *invocation, const struct invocation *batch,
			      struct plan *plan)
{
	const char *scope = schema_file_plan(
		plan, schema_file_read(text_file_of(invocation->arguments[0], invocation)), NULL);

	(void)batch;
	if (option_given(invocation, OPTION_PRUNE_UNLISTED) && !scope)
		fail_usage(invocation, "--prune needs a file with a scope");
	if (option_given(invocation, OPTION_PRUNE_UNLISTED))
		plan_add(plan, "PRUNE", scope, "DEFINITIONS");
}

static void step_schema_rename(const struct invocation *invocation, const struct invocation *batch,
			       struct plan *plan)
{
	const char *path = argument_key(invocation, 0);
	CLEANUP(definitions_deinit) struct definitions known = definitions_fetch(path);

	(void)batch;
	plan_add(plan, "RENAMEDATA", known.scope ? known.scope : path, invocation->arguments[1],
		 invocation->arguments[2]);
}

static int run_schema_apply(const struct invocation *invocation)
{
	struct plan plan = { 0 };

	step_schema_apply(invocation, NULL, &plan);
	return plan_finish_definitions(&plan, invocation);
}

static int run_schema_rename(const struct invocation *invocation)
{
	struct plan plan = { 0 };

	step_schema_rename(invocation, NULL, &plan);

	OWNED mb_outcome *outcome = plan_commit(&plan, invocation);

	print_settings_outcome(outcome, option_given(invocation, OPTION_DRY_RUN));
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

const struct verb schema_apply_verbs[] = {
	{ .name = "schema apply",
	  .arguments = "FILE",
	  .options = WITH(ENCODING) | WITH(PRUNE_UNLISTED) | WITH_CHANGE | WITH(FORCE),
	  .summary = "define the properties and key types in a YAML file",
	  .details = "The file has two maps from names to definitions. Under classes, the entries "
		     "are description and properties. Under properties, they are type, "
		     "description, default, min, max, enum, pattern, flags, inherit, secure, "
		     "volatile, insert_path, classes, id and user_type. It is committed whole, and "
		     "applying it again changes nothing. A definition replaces the earlier one "
		     "whole, and each difference is shown. It is refused if a key would lose a "
		     "value that it inherits. With scope: PATH, the properties are that key's own "
		     "and inherit unless they say otherwise. They may also have required and "
		     "renamed_from; --prune then removes the scope's "
		     "definitions that the file lacks and no value uses, but no secret's. A secret "
		     "becomes plain only with --force.",
	  .examples = "schema apply client/example/shop-schema.yaml",
	  .run = run_schema_apply,
	  .step = step_schema_apply },
	{ .name = "schema rename",
	  .arguments = "PATH PROP NEWNAME",
	  .options = WITH_PLAN,
	  .summary = "rename a property of a scope, with its values and references",
	  .details = "The values of every key in the scope get the new name, and so do the "
		     "references to them, in any scope. It is one transaction. In a schema file, "
		     "renamed_from does the same.",
	  .examples = "schema rename /apps/shop db.host db.server",
	  .run = run_schema_rename,
	  .step = step_schema_rename },
	{ 0 },
};
