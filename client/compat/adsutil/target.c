/* Paths as adsutil takes them, and its ways of saying that one is wrong. */
#include "client/compat/adsutil/target.h"

#include "protocol/path.h"

#include <inttypes.h>
#include <stdlib.h>

#define MACHINE "/LM"

#define ERROR_PATH_NOT_FOUND UINT32_C(0x80070003)
#define ERROR_ACCESS_DENIED UINT32_C(0x80070005)
#define ERROR_INVALID_DATA UINT32_C(0x8007000D)
#define ERROR_PATH_BUSY UINT32_C(0x80070094)
#define ERROR_ALREADY_EXISTS UINT32_C(0x800700B7)
#define ERROR_PROPERTY_NOT_SUPPORTED UINT32_C(0x80005006)
#define ERROR_UNSPECIFIED UINT32_C(0x80004005)

void target_init(struct target *target, const char *typed)
{
	*target = (struct target){ 0 };
	buffer_append_string(&target->text, MACHINE);
	path_push_typed(&target->text, span_of(typed));
	target->path = buffer_string(&target->text);
}

void target_deinit(struct target *target)
{
	buffer_deinit(&target->text);
}

void target_split(struct target *target)
{
	char *slash = strrchr(target->text.data, '/');

	if (slash == target->text.data)
		script_fail(EXIT_USAGE, "the path is empty");
	*slash = '\0';
	target->name = slash + 1;
}

const char *target_as_typed(const struct target *target)
{
	return target->path + strlen(MACHINE);
}

static void print_number(uint32_t number)
{
	script_print("ErrNumber: %" PRId32 " (0x%08" PRIX32 ")", (int32_t)number, number);
}

static void print_failure(mb_status status)
{
	static const uint32_t numbers[] = {
		[MB_PATH_NOT_FOUND] = ERROR_PATH_NOT_FOUND, [MB_PATH_BUSY] = ERROR_PATH_BUSY,
		[MB_ACCESS_DENIED] = ERROR_ACCESS_DENIED,   [MB_INVALID_DATA] = ERROR_INVALID_DATA,
		[MB_ALREADY_EXISTS] = ERROR_ALREADY_EXISTS,
	};

	if (status == MB_PATH_NOT_FOUND)
		script_print("The path requested could not be found.");
	print_number(status < COUNT_OF(numbers) && numbers[status] ? numbers[status]
								   : ERROR_UNSPECIFIED);
}

void check(mb_status status)
{
	if (status != MB_OK)
		print_failure(status);
	script_check(status);
}

static _Noreturn void fail_at(mb_status status, const char *words, const struct target *target)
{
	const char *path = target_as_typed(target);

	print_failure(status);
	script_print("%s: %s", words, path + (*path == '/'));
	script_fail(EXIT_FAILURE, "%s", mb_error(script_client()));
}

void check_key(mb_status status, const struct target *target)
{
	if (status == MB_PATH_NOT_FOUND)
		fail_at(status, "Error Trying To GET the Object (GetObject Failed)", target);
	check(status);
}

void check_creation(mb_status status, const struct target *target)
{
	if (status != MB_OK)
		fail_at(status, "Error creating the object", target);
}

mb_handle target_lock(const struct target *target)
{
	mb_handle handle;

	check_key(mb_open_key(script_client(), MB_ROOT, target->path, MB_WRITE, LOCK_TIMEOUT_MS,
			      &handle),
		  target);
	return handle;
}

mb_reply *read_schema(const char *name)
{
	mb_reply *reply;
	mb_status status = schema_fetch(script_client(), name, &reply);

	if (status != MB_DATA_NOT_FOUND && status != MB_INVALID_DATA)
		check(status);
	return reply;
}

/* A key of a generic type, or of one that the schema lacks, takes any property. */
static bool is_strict(const char *key_type)
{
	if (strcasecmp(key_type, "IIsObject") == 0 || strcasecmp(key_type, "IIsConfigObject") == 0)
		return false;

	OWNED mb_reply *schema = read_schema(key_type);

	return mb_reply_size(mb_reply_find(schema, "classes")) > 0;
}

enum match {
	MATCH_NONE,
	MATCH_ANY, /* the key's type takes any property, or the property goes on any type */
	MATCH_LISTED,
};

static enum match key_type_match(const char *path, const mb_reply *property)
{
	const mb_reply *classes = mb_reply_find(property, "classes");
	mb_value type;
	bool is_open = mb_get(script_client(), MB_ROOT, path, "KeyType", 0, &type) != MB_OK ||
		       !type.string || mb_reply_size(classes) == 0;
	enum match match = is_open ? MATCH_ANY : MATCH_NONE;

	for (size_t i = 0; match == MATCH_NONE && i < mb_reply_size(classes); i++) {
		const char *name = mb_reply_string(mb_reply_item(classes, i));

		if (name && strcasecmp(name, type.string) == 0)
			match = MATCH_LISTED;
	}
	if (match == MATCH_NONE && !is_strict(type.string))
		match = MATCH_ANY;
	mb_value_clear(&type);
	return match;
}

bool target_is_server(const struct target *target)
{
	CLEANUP(buffer_deinit) struct buffer above = { 0 };
	OWNED mb_reply *schema = read_schema("ServerState");
	enum match match = key_type_match(target->path, schema_property(schema));

	buffer_printf(&above, "%s", target->path);
	for (char *slash; match == MATCH_ANY && (slash = strrchr(above.data, '/')) > above.data;) {
		*slash = '\0';
		if (key_type_match(above.data, schema_property(schema)) == MATCH_LISTED)
			match = MATCH_NONE;
	}
	return match != MATCH_NONE;
}

static void print_bad_property(const struct target *target)
{
	print_number(ERROR_PROPERTY_NOT_SUPPORTED);
	script_print("Error Trying To GET the property: (Get Method Failed) %s", target->name);
}

void check_server(const struct target *target)
{
	check_key(mb_get_last_change_time(script_client(), MB_ROOT, target->path, NULL), target);
	if (target_is_server(target))
		return;
	print_number(ERROR_PROPERTY_NOT_SUPPORTED);
	script_fail(EXIT_FAILURE, "%s is not a server; name a site, such as w3svc/1", target->path);
}

void check_property(const struct target *target)
{
	mb_client *client = script_client();

	if (mb_get_record(client, MB_ROOT, target->path, target->name, 0, NULL) == MB_OK)
		return;
	check_key(mb_get_last_change_time(client, MB_ROOT, target->path, NULL), target);

	OWNED mb_reply *schema = read_schema(target->name);
	const mb_reply *property = schema_property(schema);

	if (!property) {
		print_bad_property(target);
		/* For the daemon's sentence, which offers the nearest name. */
		script_check(mb_get_record(client, MB_ROOT, target->path, target->name, 0, NULL));
	} else if (strcasecmp(target->name, "KeyType") != 0 &&
		   key_type_match(target->path, property) == MATCH_NONE) {
		print_bad_property(target);
		script_fail(EXIT_FAILURE, "the key type of %s does not have the property %s",
			    target->path, target->name);
	}
}

void check_value(mb_status status, const struct target *target)
{
	if (status == MB_DATA_NOT_FOUND || status == MB_INVALID_DATA) {
		check_property(target);
		script_print("The parameter \"%s\" is not set at this node.", target->name);
		script_fail(EXIT_FAILURE, "%s does not set %s", target->path, target->name);
	}
	check_key(status, target);
}
