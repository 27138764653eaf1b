/* The commands that change something. Each is one transaction. */
#include "client/compat/adsutil/adsutil.h"

#include <stdlib.h>

enum {
	LOCK_TIMEOUT_MS = 5000
};

/*
 * Locks the deepest key that exists among the ancestors in the first `size` bytes of the path, and
 * gives the size of that key's path.
 */
static size_t lock_ancestor(const char *path, size_t size, mb_handle *handle)
{
	CLEANUP(buffer_deinit) struct buffer ancestor = { 0 };
	mb_status status;

	buffer_append(&ancestor, path, size);
	do {
		do
			ancestor.size--;
		while (path[ancestor.size] != '/');
		status = mb_open_key(script_client(), MB_ROOT, buffer_string(&ancestor), MB_WRITE,
				     LOCK_TIMEOUT_MS, handle);
	} while (status == MB_PATH_NOT_FOUND && ancestor.size > 0);
	check(status);
	return ancestor.size;
}

static mb_handle lock(const char *path)
{
	mb_handle handle;

	check(mb_open_key(script_client(), MB_ROOT, path, MB_WRITE, LOCK_TIMEOUT_MS, &handle));
	return handle;
}

void run_set(const struct command *command, char **arguments, size_t count)
{
	CLEAN_PLACE place;
	mb_record *record;

	(void)command;
	place_init(&place, arguments[0]);
	place_split(&place);
	check_property(&place);

	mb_client *client = script_client();
	mb_handle key = lock(place.path);

	check(mb_set_text(client, key, "", place.name, (const char *const *)arguments + 1,
			  count - 1));
	check(mb_get_record(client, key, "", place.name, 0, &record));
	check(mb_close_key(client, key));
	print_record(place.name, record, true);
	mb_free(record);
}

static bool key_exists(const char *path)
{
	return mb_get_last_change_time(script_client(), MB_ROOT, path, NULL) == MB_OK;
}

/* Where a value and a child key have the same name, the value goes: it is the smaller loss. */
void run_delete(const struct command *command, char **arguments, size_t count)
{
	CLEAN_PLACE whole;
	CLEAN_PLACE place;

	(void)command, (void)count;
	place_init(&whole, arguments[0]);
	place_init(&place, arguments[0]);
	place_split(&place);

	mb_client *client = script_client();
	mb_status value = mb_get_record(client, MB_ROOT, place.path, place.name, 0, NULL);
	/* A number is taken for a site, never for a property's id. */
	bool is_number = place.name[strspn(place.name, "0123456789")] == '\0';
	bool is_property = !is_number && (value == MB_OK ||
					  (value == MB_DATA_NOT_FOUND && !key_exists(whole.path)));
	mb_handle key = lock(place.path);

	if (is_property)
		check_value(mb_delete_data(client, key, "", place.name), &place);
	else
		check(mb_delete_key(client, key, place.name));
	check(mb_close_key(client, key));
	if (is_property)
		script_print("deleted property \"%s\"", place.name);
	else
		script_print("deleted path \"%s\"", arguments[0]);
}

void run_create(const struct command *command, char **arguments, size_t count)
{
	CLEAN_PLACE place;
	mb_handle parent;

	place_init(&place, arguments[0]);

	size_t locked = lock_ancestor(place.path, place.text.size, &parent);

	check(mb_add_key(script_client(), parent, place.path + locked,
			 count > 1 ? arguments[1] : command->word));
	check(mb_close_key(script_client(), parent));
	script_print("created \"%s\"", arguments[0]);
}

void run_copy(const struct command *command, char **arguments, size_t count)
{
	CLEAN_PLACE from;
	CLEAN_PLACE to;
	mb_handle both;
	size_t shared = 0;

	(void)count;
	place_init(&from, arguments[0]);
	place_init(&to, arguments[1]);
	while (from.path[shared] && strncasecmp(from.path + shared, to.path + shared, 1) == 0)
		shared++;

	mb_client *client = script_client();
	size_t locked = lock_ancestor(from.path, shared, &both);

	/* Adding the destination first refuses one that exists. */
	check(mb_add_key(client, both, to.path + locked, NULL));
	check(mb_copy_key(client, both, from.path + locked, both, to.path + locked,
			  MB_OVERWRITE | command->number));
	check(mb_close_key(client, both));
	script_print("%s from \"%s\" to \"%s\"", command->word, arguments[0], arguments[1]);
}

void run_server(const struct command *command, char **arguments, size_t count)
{
	CLEAN_PLACE place;

	(void)count;
	place_init(&place, arguments[0]);
	check(mb_put(script_client(), place.path, "ServerCommand", mb_dword(command->number)));
	script_print("Server %s Successfully %s", arguments[0], command->word);
}
