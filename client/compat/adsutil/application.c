/* The APP commands. An application is two values on a directory's key, and has no process here. */
#include "client/compat/adsutil/application.h"

#include "client/compat/adsutil/target.h"

/* As ADSI's AppGetStatus gives them. */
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
	mb_handle_info *info;

	(void)count;
	find_directory(&target, arguments[0]);

	mb_client *client = script_client();
	mb_handle key = target_lock(&target);

	check(mb_get_handle_info(client, key, &info));
	check(mb_set(client, key, "", "AppRoot", mb_string(info->path)));
	check(mb_set(client, key, "", "AppIsolated", mb_dword(command->number)));
	check(mb_close_key(client, key));
	mb_free(info);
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
