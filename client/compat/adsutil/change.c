/* The commands that change something, each in one transaction, and the APP commands. */
#include "client/compat/adsutil/command.h"
#include "client/compat/adsutil/target.h"
#include "protocol/path.h"

#include <stdlib.h>

enum {
	SERVER_STARTED = 2,
	SERVER_STOPPED = 4,
	SERVER_PAUSED = 6,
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

/* Scripts hand back the lines that GET printed: indented and quoted, and then a blank one. */
static size_t tidy_items(char **items, size_t count)
{
	size_t kept = 0;

	for (size_t i = 0; i < count; i++) {
		char *item = items[i];
		size_t size = strlen(item);

		if (size > 3 && strncmp(item, "  \"", 3) == 0 && item[size - 1] == '"') {
			item[size - 1] = '\0';
			item += 3;
		}
		if (*item)
			items[kept++] = item;
	}
	return kept;
}

void run_set(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET target;
	OWNED mb_record *record = NULL;

	(void)command;
	target_init(&target, arguments[0]);
	target_split(&target);
	check_property(&target);

	mb_client *client = script_client();
	size_t values = property_is_list(client, target.name) ? tidy_items(arguments + 1, count - 1)
							      : count - 1;
	mb_handle key = target_lock(&target);

	check(mb_set_text(client, key, "", target.name, (const char *const *)arguments + 1,
			  values));
	check(mb_get_record(client, key, "", target.name, 0, &record));
	check(mb_close_key(client, key));
	print_record(target.name, record, true);
}

/* Where a value and a child key have the same name, the value goes: it is the smaller loss. */
void run_delete(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET whole;
	CLEAN_TARGET target;

	(void)command, (void)count;
	target_init(&whole, arguments[0]);
	target_init(&target, arguments[0]);
	target_split(&target);

	mb_client *client = script_client();
	mb_status value = mb_get_record(client, MB_ROOT, target.path, target.name, 0, NULL);
	/* A number is taken for a site, never for a property's id. */
	bool is_number = target.name[strspn(target.name, "0123456789")] == '\0';
	bool is_property =
		!is_number && (value == MB_OK || (value == MB_DATA_NOT_FOUND &&
						  !key_exists(client, MB_ROOT, whole.path)));
	mb_handle key = target_lock(&target);

	if (is_property)
		check_value(mb_delete_data(client, key, "", target.name), &target);
	else
		check_key(mb_delete_key(client, key, target.name), &whole);
	check(mb_close_key(client, key));
	if (is_property)
		script_print("deleted property \"%s\"", target.name);
	else
		script_print("deleted path \"%s\"", arguments[0]);
}

void run_create(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET target;
	mb_handle parent;

	target_init(&target, arguments[0]);

	size_t locked = lock_ancestor(target.path, target.text.size, &parent);

	check_creation(mb_add_key(script_client(), parent, target.path + locked,
				  count > 1 ? arguments[1] : command->word),
		       &target);
	check(mb_close_key(script_client(), parent));
	script_print("created \"%s\"", arguments[0]);
}

void run_copy(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET from;
	CLEAN_TARGET to;
	mb_handle both;
	size_t shared = 0;

	(void)count;
	target_init(&from, arguments[0]);
	target_init(&to, arguments[1]);
	while (from.path[shared] && strncasecmp(from.path + shared, to.path + shared, 1) == 0)
		shared++;

	mb_client *client = script_client();
	size_t locked = lock_ancestor(from.path, shared, &both);

	/*
	 * Adding the destination first refuses one that exists. A copy merges instead, unless that
	 * would change the source itself.
	 */
	if (command->number == MB_MOVE ||
	    (path_below(from.path, to.path) && key_exists(client, both, to.path + locked)))
		check(mb_add_key(client, both, to.path + locked, NULL));
	check_key(mb_copy_key(client, both, from.path + locked, both, to.path + locked,
			      command->number),
		  &from);
	check(mb_close_key(client, both));
	script_print("%s from \"%s\" to \"%s\"", command->word, arguments[0], arguments[1]);
}

void run_server(const struct command *command, char **arguments, size_t count)
{
	/* By ServerCommand, which counts from 1. */
	static const uint32_t states[] = { SERVER_STARTED, SERVER_STOPPED, SERVER_PAUSED,
					   SERVER_STARTED };
	CLEAN_TARGET target;

	(void)count;
	target_init(&target, arguments[0]);
	check_server(&target);

	mb_client *client = script_client();
	mb_handle key = target_lock(&target);

	check(mb_set(client, key, "", "ServerCommand", mb_dword(command->number)));
	check(mb_set(client, key, "", "ServerState", mb_dword(states[command->number - 1])));
	check(mb_close_key(client, key));
	script_print("Server %s Successfully %s", arguments[0], command->word);
}

/* An application is two values on a directory's key, and has no process here. Its states are those
 * of ADSI's AppGetStatus. */
enum {
	APPLICATION_STOPPED = 0,
	APPLICATION_NOT_DEFINED = 2,
};

static void find_directory(struct target *target, const char *typed)
{
	target_init(target, typed);
	target->name = "AppRoot";
	check_property(target);
}

void run_app_create(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET target;
	OWNED mb_handle_info *info = NULL;

	(void)count;
	find_directory(&target, arguments[0]);

	mb_client *client = script_client();
	mb_handle key = target_lock(&target);

	check(mb_get_handle_info(client, key, &info));
	check(mb_set(client, key, "", "AppRoot", mb_string(info->path)));
	check(mb_set(client, key, "", "AppIsolated", mb_dword(command->number)));
	check(mb_close_key(client, key));
	script_print("Application Created.");
}

void run_app_delete(const struct command *command, char **arguments, size_t count)
{
	static const char *const names[] = { "AppRoot", "AppIsolated" };
	CLEAN_TARGET target;

	(void)command, (void)count;
	find_directory(&target, arguments[0]);

	mb_handle key = target_lock(&target);

	for (size_t i = 0; i < COUNT_OF(names); i++) {
		mb_status status = mb_delete_data(script_client(), key, "", names[i]);

		check(status == MB_DATA_NOT_FOUND ? MB_OK : status);
	}
	check(mb_close_key(script_client(), key));
	script_print("Application Deleted.");
}

void run_app_status(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET target;

	(void)command, (void)count;
	find_directory(&target, arguments[0]);

	mb_status status =
		mb_get_record(script_client(), MB_ROOT, target.path, target.name, 0, NULL);

	check(status == MB_DATA_NOT_FOUND ? MB_OK : status);
	script_print("Application Status: %d",
		     status == MB_OK ? APPLICATION_STOPPED : APPLICATION_NOT_DEFINED);
}

void run_app_process(const struct command *command, char **arguments, size_t count)
{
	CLEAN_TARGET target;

	(void)count;
	find_directory(&target, arguments[0]);
	script_print("Nothing to %s: metabased runs no applications.", command->word);
}
