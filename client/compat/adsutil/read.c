/* GET, ENUM and FIND. */
#include "client/common/replies.h"
#include "client/compat/adsutil/command.h"
#include "client/compat/adsutil/target.h"
#include "protocol/record.h"
#include "protocol/text.h"

#include <inttypes.h>
#include <stdlib.h>

#define LABEL "%-32s: "

static void print_boolean(const char *name, bool is_true)
{
	script_print(LABEL "(BOOLEAN) %s", name, is_true ? "True" : "False");
}

static void print_list(const char *name, const mb_value *list, bool on_one_line)
{
	CLEANUP(buffer_deinit) struct buffer line = { 0 };

	if (on_one_line) {
		for (size_t i = 0; i < list->size; i++)
			buffer_printf(&line, " \"%s\"", list->items[i]);
		script_print(LABEL "(LIST)%s", name, buffer_string(&line));
		return;
	}
	script_print(LABEL "(LIST)  (%zu Items)", name, list->size);
	for (size_t i = 0; i < list->size; i++)
		script_print("  \"%s\"", list->items[i]);
	script_print("%s", "");
}

/* What adsutil.vbs calls it. */
static const char *type_label(enum data_type type)
{
	switch (data_type_shape(type)) {
	case SHAPE_NUMBER:
		return "INTEGER";
	case SHAPE_LIST:
		return "LIST";
	case SHAPE_TEXT:
	case SHAPE_BYTES:
		break;
	}
	return data_type_name(type);
}

void print_record(const char *name, const mb_record *record, bool list_on_one_line)
{
	CLEANUP(buffer_deinit) struct buffer hex = { 0 };
	const mb_value *value = &record->value;
	const char *type = type_label((enum data_type)value->type);

	if (record->marks & MB_MARK_NO_RESULT) {
		script_print(LABEL "(%s) (no result)", name, type);
		return;
	}
	if (record->marks & (MB_MARK_HIDDEN | MB_MARK_SEALED)) {
		script_print(LABEL "(%s) \"**********\"", name, type);
		return;
	}
	switch (shape_of(record)) {
	case SHAPE_NUMBER:
		if (record->marks & MB_MARK_BOOL)
			print_boolean(name, value->dword != 0);
		else
			script_print(LABEL "(%s) %" PRIu32, name, type, value->dword);
		break;
	case SHAPE_TEXT:
		script_print(LABEL "(%s) \"%s\"", name, type, value->string);
		break;
	case SHAPE_BYTES:
		text_append_hex(&hex, (struct span){ value->bytes, value->size });
		script_print(LABEL "(%s) %s", name, type, buffer_string(&hex));
		break;
	case SHAPE_LIST:
		print_list(name, value, list_on_one_line);
		break;
	}
}

void run_get(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET target;
	OWNED mb_record *record = NULL;

	(void)command, (void)count;
	target_init(&target, arguments[0]);
	target_split(&target);

	/* A server that nothing has started is stopped, which is the schema's default. */
	bool is_state = strcasecmp(target.name, "ServerState") == 0 && target_is_server(&target);

	check_value(mb_get_record(script_client(), MB_ROOT, target.path, target.name,
				  is_state ? MB_DEFAULT : 0, &record),
		    &target);
	/* Scripts hand this to SET, which could not tell an escaped tab from the \t of C:\temp. */
	script_keep_tabs();
	print_record(target.name, record, false);
}

/* `flagged` holds the schema's properties that have flags. */
static void print_flags(const mb_record *record, const struct buffer *flagged)
{
	const mb_reply *const *properties = (const void *)flagged->data;

	if (record->value.type != MB_DWORD || record->marks & (MB_MARK_HIDDEN | MB_MARK_SEALED))
		return;
	for (size_t i = 0; i < flagged->size / sizeof(*properties); i++) {
		if (field_number(properties[i], "id") != record->id)
			continue;
		REPLY_EACH (flag, mb_reply_find(properties[i], "flags"))
			print_boolean(field_text(flag, "name"),
				      record->value.dword & field_number(flag, "mask"));
	}
}

static void print_values(const mb_records *records, const struct buffer *flagged)
{
	for (size_t i = 0; i < records->count; i++)
		if (records->items[i].id == ID_KEY_TYPE)
			print_record(records->items[i].name, &records->items[i], false);
	for (size_t i = 0; i < records->count; i++) {
		if (records->items[i].id != ID_KEY_TYPE) {
			print_record(records->items[i].name, &records->items[i], false);
			print_flags(&records->items[i], flagged);
		}
	}
}

struct enumeration {
	mb_handle snapshot;
	const char *parent;
	bool paths_only;
	struct buffer flagged;
};

static void enumerate_key(const struct enumeration *enumeration)
{
	OWNED mb_records *records = NULL;
	OWNED mb_names *children = NULL;

	if (!enumeration->paths_only) {
		check(mb_get_all_data(script_client(), enumeration->snapshot, "", 0, 0, MB_NONE,
				      &records));
		print_values(records, &enumeration->flagged);
	}
	check(mb_enum_keys(script_client(), enumeration->snapshot, "", &children));
	for (size_t i = 0; i < children->count; i++)
		script_print("[%s/%s]", enumeration->parent, children->items[i]);
}

static void enumerate_subtree(const struct enumeration *enumeration)
{
	OWNED mb_subtree *subtree = NULL;

	check(mb_get_subtree(script_client(), enumeration->snapshot, "",
			     enumeration->paths_only ? MB_KEYS_ONLY : 0, &subtree));
	for (size_t i = 0; i < subtree->count; i++) {
		if (strcmp(subtree->keys[i].path, "/") != 0)
			script_print("[%s%s]", enumeration->parent, subtree->keys[i].path);
		if (!enumeration->paths_only)
			print_values(&subtree->keys[i].records, &enumeration->flagged);
	}
}

static void find_flagged(const mb_reply *schema, struct buffer *flagged)
{
	REPLY_EACH (property, mb_reply_find(schema, "properties"))
		if (mb_reply_size(mb_reply_find(property, "flags")) > 0)
			buffer_append(flagged, &property, sizeof(property));
}

void run_enum(const struct command *command, char **arguments, size_t count)
{
	struct enumeration enumeration = { 0 };
	const char *path = NULL;
	CLEAN_TARGET target;

	for (size_t i = 0; i < count; i++) {
		if (!enumeration.paths_only && text_is(span_of(arguments[i]), "/P"))
			enumeration.paths_only = true;
		else if (!path)
			path = arguments[i];
		else
			script_fail(EXIT_USAGE, "%s takes one path", command->name);
	}
	target_init(&target, path ? path : "");
	enumeration.parent = target_as_typed(&target);
	check_key(mb_open_key(script_client(), MB_ROOT, target.path, MB_SNAPSHOT, 0,
			      &enumeration.snapshot),
		  &target);

	OWNED mb_reply *schema = enumeration.paths_only ? NULL : read_schema(NULL);

	find_flagged(schema, &enumeration.flagged);
	if (command->number == MB_NODE_ONLY)
		enumerate_key(&enumeration);
	else
		enumerate_subtree(&enumeration);
	buffer_deinit(&enumeration.flagged);
}

void run_find(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET target;
	OWNED mb_names *paths = NULL;

	(void)command, (void)count;
	target_init(&target, arguments[0]);
	target_split(&target);
	check_value(mb_get_data_paths(script_client(), MB_ROOT, target.path, target.name, &paths),
		    &target);
	if (paths->count > 0)
		script_print("Property %s found at:", target.name);
	else
		script_print("Property %s was not found at any node beneath %s", target.name,
			     target.path);
	for (size_t i = 0; i < paths->count; i++) {
		const char *below_machine = strchr(paths->items[i] + 1, '/');

		script_print("%s", below_machine ? below_machine + 1 : "/");
	}
}
