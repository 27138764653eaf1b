/* Paths as adsutil takes them, and its ways of saying that one is wrong. */
#include "client/compat/adsutil/adsutil.h"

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

void place_init(struct place *place, const char *typed)
{
	*place = (struct place){ 0 };
	buffer_append_string(&place->text, MACHINE);
	while (*(typed += strspn(typed, "/\\"))) {
		size_t size = strcspn(typed, "/\\");

		buffer_append_char(&place->text, '/');
		buffer_append(&place->text, typed, size);
		typed += size;
	}
	place->path = buffer_string(&place->text);
}

void place_deinit(struct place *place)
{
	buffer_deinit(&place->text);
}

void place_split(struct place *place)
{
	char *slash = strrchr(place->text.data, '/');

	if (slash == place->text.data)
		script_fail(EXIT_USAGE, "the path is empty");
	*slash = '\0';
	place->name = slash + 1;
}

const char *place_as_typed(const struct place *place)
{
	return place->path + strlen(MACHINE);
}

static void print_number(uint32_t number)
{
	script_print("ErrNumber: %" PRId32 " (0x%08" PRIX32 ")", (int32_t)number, number);
}

void check(mb_status status)
{
	static const uint32_t numbers[] = {
		[MB_PATH_NOT_FOUND] = ERROR_PATH_NOT_FOUND, [MB_PATH_BUSY] = ERROR_PATH_BUSY,
		[MB_ACCESS_DENIED] = ERROR_ACCESS_DENIED,   [MB_INVALID_DATA] = ERROR_INVALID_DATA,
		[MB_ALREADY_EXISTS] = ERROR_ALREADY_EXISTS,
	};

	if (status == MB_OK)
		return;
	if (status == MB_PATH_NOT_FOUND)
		script_print("The path requested could not be found.");
	print_number(status < COUNT_OF(numbers) && numbers[status] ? numbers[status]
								   : ERROR_UNSPECIFIED);
	script_check(status);
}

mb_reply *read_schema(const char *name)
{
	const char *words[] = { "GETSCHEMA", name };
	mb_reply *reply;
	mb_status status = mb_command(script_client(), name ? 2 : 1, words, NULL, &reply);

	if (status != MB_DATA_NOT_FOUND && status != MB_INVALID_DATA)
		check(status);
	return reply;
}

/* A key of a generic type, or of one that the schema lacks, takes any property. */
static bool is_strict(const char *key_type)
{
	if (strcasecmp(key_type, "IIsObject") == 0 || strcasecmp(key_type, "IIsConfigObject") == 0)
		return false;

	mb_reply *schema = read_schema(key_type);
	bool is_known = mb_reply_size(mb_reply_find(schema, "classes")) > 0;

	mb_free(schema);
	return is_known;
}

static bool key_is_of(const char *path, const mb_reply *classes)
{
	mb_value type;
	bool fits = mb_get(script_client(), MB_ROOT, path, "KeyType", 0, &type) != MB_OK ||
		    !type.string || mb_reply_size(classes) == 0;

	for (size_t i = 0; !fits && i < mb_reply_size(classes); i++) {
		const char *name = mb_reply_string(mb_reply_item(classes, i));

		fits = name && strcasecmp(name, type.string) == 0;
	}
	fits = fits || !is_strict(type.string);
	mb_value_clear(&type);
	return fits;
}

void check_property(const struct place *place)
{
	mb_client *client = script_client();

	if (mb_get_record(client, MB_ROOT, place->path, place->name, 0, NULL) == MB_OK)
		return;
	check(mb_get_last_change_time(client, MB_ROOT, place->path, NULL));

	mb_reply *schema = read_schema(place->name);
	const mb_reply *property = mb_reply_item(mb_reply_find(schema, "properties"), 0);

	if (!property) {
		print_number(ERROR_PROPERTY_NOT_SUPPORTED);
		/* For the daemon's sentence, which offers the nearest name. */
		script_check(mb_get_record(client, MB_ROOT, place->path, place->name, 0, NULL));
	} else if (strcasecmp(place->name, "KeyType") != 0 &&
		   !key_is_of(place->path, mb_reply_find(property, "classes"))) {
		print_number(ERROR_PROPERTY_NOT_SUPPORTED);
		script_fail(EXIT_FAILURE, "the type of %s does not have %s", place->path,
			    place->name);
	}
	mb_free(schema);
}

void check_value(mb_status status, const struct place *place)
{
	if (status == MB_DATA_NOT_FOUND || status == MB_INVALID_DATA) {
		check_property(place);
		script_print("The parameter \"%s\" is not set at this node.", place->name);
		script_fail(EXIT_FAILURE, "%s does not set %s", place->path, place->name);
	}
	check(status);
}
