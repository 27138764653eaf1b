/* config and dump, which print what load and apply read. */
#include "client/mbctl/commands/commands.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/folder/folder.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/invocation.h"
#include "client/mbctl/key_path.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/lacks.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/settings/in_force.h"
#include "client/mbctl/settings/source.h"
#include "client/mbctl/values.h"
#include "protocol/record.h"

/* What an incomplete key has all the same. */
static const char *partial_config(const struct open_key *key, const char *path,
				  const struct invocation *invocation)
{
	struct request request = { 0 };

	request_add(&request, "GETCONFIG", number_text(key->handle), relative_path(key, path),
		    "INCOMPLETE", "PARTIAL_PATH");
	request_add_option(&request, invocation, OPTION_REVEAL, "REVEAL");

	OWNED mb_reply *reply = request_send(&request);

	return scratch_copy(span_of(mb_reply_string(reply)));
}

static int run_config(const struct invocation *invocation)
{
	const struct file_format *format = format_option(invocation);
	const char *path = argument_key(invocation, 0);
	struct configuration configuration;
	OWNED char *json = NULL;
	struct buffer text = { 0 };

	if (!format)
		format = format_named(json_output ? "json" : "yaml");
	if (!format->write)
		fail_usage(invocation, "--format takes " FORMAT_NAMES ", not %s", format->name);

	struct open_key key = snapshot_open(path, option_number(invocation, OPTION_NEAREST, 0));
	mb_status status = mb_get_config(session(), key.handle, relative_path(&key, path),
					 option_flags(invocation), &json);

	if (status != MB_DATA_NOT_FOUND)
		check(status);
	if (!configuration_parse(&key, path, json ? json : partial_config(&key, path, invocation),
				 &configuration))
		exit_failed();

	const char *obstacle = format->write(&text, &configuration);

	if (obstacle) {
		failure.hint = "--format yaml and --format json can hold any configuration.";
		fail(EXIT_INVALID, "%s", obstacle);
	}
	for (size_t i = 0; i < configuration.count && format->doubt; i++) {
		const char *doubt = format->doubt(&configuration.settings[i]);

		if (doubt)
			notice("%s", doubt);
	}
	print_file_text(scratch_take(&text));
	if (status == MB_OK)
		return EXIT_DONE;
	output_flush();
	notice_lacks(&key);
	fail(EXIT_NOT_FOUND, "%s is incomplete, and what it lacks was left out", path);
}

/* Both of dump's formats are printed a key at a time, from the same JSON values. */
struct dump {
	const struct open_key *top;
	struct buffer text;
	size_t keys;
};

static void append_yaml_scalar(struct buffer *out, const json_t *value)
{
	if (json_is_string(value) && !json_is_verbatim(value))
		yaml_append_string(out, json_string_value(value));
	else
		append_json(out, value);
}

/* An item without a $ means the same with no tag. */
static void append_yaml_reference(struct buffer *out, json_t *text)
{
	json_t *item;
	size_t index;

	if (json_is_string(text)) {
		buffer_append_char(out, ' ');
		yaml_append_reference(out, json_string_value(text));
	}
	json_array_foreach (text, index, item) {
		const char *line = json_string_value(item);

		buffer_append_string(out, "\n    - ");
		(strchr(line, '$') ? yaml_append_reference : yaml_append_string)(out, line);
	}
	buffer_append_char(out, '\n');
}

static void append_yaml_entry(struct buffer *out, const char *name, json_t *value, size_t depth)
{
	const struct span indent = { "      ", 2 * depth };
	const char *inner_name;
	json_t *inner;
	size_t index;

	buffer_append(out, indent.data, indent.size);
	yaml_append_name(out, name, indent.size);
	if (depth == 1 && json_object_size(value) == 1 && json_object_get(value, "ref")) {
		append_yaml_reference(out, json_object_get(value, "ref"));
		return;
	}
	if (json_object_size(value) == 0 && json_array_size(value) == 0) {
		buffer_append_char(out, ' ');
		append_yaml_scalar(out, value);
	}
	buffer_append_char(out, '\n');
	json_object_foreach (value, inner_name, inner)
		append_yaml_entry(out, inner_name, inner, depth + 1);
	json_array_foreach (value, index, inner) {
		buffer_append(out, indent.data, indent.size);
		buffer_append_string(out, "  - ");
		append_yaml_scalar(out, inner);
		buffer_append_char(out, '\n');
	}
}

static json_t *key_json(const mb_records *records)
{
	json_t *values = json_object();

	for (int key_type = 1; key_type >= 0; key_type--)
		for (const mb_record *record = records->items;
		     record < records->items + records->count; record++)
			if ((record->id == ID_KEY_TYPE) == key_type)
				json_object_set_new(values, record->name, record_dump_json(record));
	return values;
}

static bool has_scoped(const mb_records *records)
{
	for (size_t i = 0; i < records->count; i++)
		if (records->items[i].marks & MB_MARK_SCOPED)
			return true;
	return false;
}

/* Without its spelling, YAML's `no` would be text on the machine that applies it. */
static void add_spellings(const struct open_key *top, const char *path, json_t *values)
{
	OWNED mb_reply *reply =
		query("GETSPELLINGS", number_text(top->handle), relative_path(top, path));

	for (size_t i = 0; i + 1 < mb_reply_size(reply); i += 2) {
		const char *name = mb_reply_string(mb_reply_item(reply, i));
		const char *spelling = mb_reply_string(mb_reply_item(reply, i + 1));
		json_t *value = json_object_get(values, name);

		if (json_object_get(value, "ref"))
			json_object_set_new(value, "spelling", json_text(spelling));
		else if (value && !json_is_null(value) && !json_is_object(value))
			json_object_set_new(
				values, name,
				json_pack("{sO ss}", "value", value, "spelling", spelling));
	}
}

static void dump_key(void *context, const char *path, const mb_records *records)
{
	struct dump *dump = context;
	json_auto_t *values = key_json(records);

	if (has_scoped(records))
		add_spellings(dump->top, path, values);
	for (size_t i = 0; i < records->count; i++)
		note_unopened(path, &records->items[i]);
	dump->text.size = 0;
	if (json_output) {
		buffer_append_string(&dump->text, dump->keys == 0 ? "{\n  " : ",\n  ");
		json_append_string(&dump->text, path);
		buffer_append_string(&dump->text, ": ");
		append_json(&dump->text, values);
	} else {
		append_yaml_entry(&dump->text, path, values, 0);
	}
	dump->keys++;
	print_exact(buffer_span(&dump->text));
}

static int run_dump(const struct invocation *invocation)
{
	const char *folder = option_text(invocation, OPTION_TO_FOLDER);

	if (folder && !*folder)
		fail_usage(invocation, "--to needs a folder's name");
	if (folder && option_given(invocation, OPTION_REVEAL))
		fail_usage(invocation, "--to writes no secrets, so it cannot go with --reveal");
	if (folder)
		return folder_dump(argument_key(invocation, 0), folder);

	struct open_key top = snapshot_open(argument_key(invocation, 0), 0);
	struct dump dump = { .top = &top };

	walk_subtree(&top, option_flags(invocation), dump_key, &dump);
	if (json_output)
		print_exact(span_of("\n}\n"));
	buffer_deinit(&dump.text);
	return EXIT_DONE;
}

const struct verb dump_verbs[] = {
	{ .name = "config",
	  .arguments = "PATH",
	  .options = WITH(FORMAT) | WITH(REVEAL) | WITH(NEAREST) | WITH(AT) | WITH(DECRYPT) |
		     WITH(DEFINE),
	  .reads_file = true,
	  .summary = "print the settings in force at a key, as a file",
	  .details = "Prints the key's own, inherited and default values from one state of the "
		     "tree, as YAML unless another format is chosen. Dotted names are nested "
		     "again. In a scope, only the scope's properties are printed. Without "
		     "--reveal, a secret is the text (secret). Of an incomplete key it prints the "
		     "rest, and exits with 3. --decrypt and --define are for "
		     "--file with a folder.",
	  .examples = "config /apps/shop/prod\n"
		      "config /apps/shop/prod/web7 --nearest --format env --reveal",
	  .run = run_config },
	{ .name = "dump",
	  .arguments = "[PATH]",
	  .options = WITH(REVEAL) | WITH(AT) | WITH(TO_FOLDER),
	  .reads_file = true,
	  .summary = "print a subtree as YAML or JSON, or write it to a folder",
	  .details = "Prints one state of the tree, with each key's own values, in the shape that "
		     "apply reads. A secret is null. A reference has the tag !ref, or in JSON is a "
		     "map of ref. A value that the schema does not describe is "
		     "a map of id, type, user_type, attributes and value, and a global property in "
		     "a scope one of id and value. A value that needs its spelling, such as YAML's "
		     "no, is one of value and spelling. With --to, it writes the scopes to a new "
		     "folder "
		     "for git instead, without their secrets.",
	  .examples = "dump /apps/shop > keys.yaml",
	  .run = run_dump },
	{ 0 },
};
