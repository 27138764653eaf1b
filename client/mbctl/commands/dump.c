/* dump. Both formats are printed a key at a time, from the same JSON values. */
#include "client/mbctl/commands/dump.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/yaml.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/options.h"
#include "client/mbctl/output.h"
#include "client/mbctl/unopened.h"
#include "client/mbctl/values.h"
#include "protocol/record.h"

struct dump {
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

static void append_yaml_entry(struct buffer *out, const char *name, json_t *value, size_t depth)
{
	const struct span indent = { "      ", 2 * depth };
	const char *inner_name;
	json_t *inner;
	size_t index;

	buffer_append(out, indent.data, indent.size);
	yaml_append_name(out, name, indent.size);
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

static bool dump_key(void *context, const char *path, const mb_records *records)
{
	struct dump *dump = context;
	json_auto_t *values = key_json(records);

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
	return true;
}

static int run_dump(const struct invocation *invocation)
{
	struct draft top = snapshot_open(argument_key(invocation, 0));
	struct dump dump = { 0 };

	draft_walk(&top, top.path, option_given(invocation, OPTION_REVEAL) ? MB_REVEAL : 0,
		   dump_key, &dump);
	if (json_output)
		print_exact(span_of("\n}\n"));
	buffer_deinit(&dump.text);
	return EXIT_DONE;
}

const struct verb dump_verbs[] = {
	{ .name = "dump",
	  .arguments = "[PATH]",
	  .options = WITH(REVEAL),
	  .reads_file = true,
	  .summary = "print a subtree as YAML or JSON",
	  .details = "Prints one state of the tree, with each key's own values, in the shape that "
		     "apply reads. A secret is null. A value that the schema does not describe is "
		     "a map of id, type, user_type, attributes and value, and a global property in "
		     "a scope one of id and value.",
	  .examples = "dump /LM/W3SVC/1 > site.yaml",
	  .run = run_dump },
	{ 0 },
};
