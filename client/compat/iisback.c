/* iisback: backups, with the switches of IIS 6's iisback.vbs. */
#include "client/common/iis_script.h"
#include "protocol/text.h"

#include <inttypes.h>
#include <time.h>

enum {
	HIGHEST_BACKUP_VERSION = 9999
};

static const char usage[] =
	"iisback /backup [/b name] [/v N|NEXT_VERSION] [/e password] [/overwrite]\n"
	"iisback /restore /b name [/v N|HIGHEST_VERSION] [/e password]\n"
	"iisback /delete /b name /v N|HIGHEST_VERSION\n"
	"iisback /list\n"
	"\n"
	"Example: iisback /backup /b BeforeUpgrade\n";

static const char *name, *version, *password, *overwrite;

/* `keyword` stands for `standard`, which is also what a missing /v means. */
static uint32_t version_number(const char *keyword, uint32_t standard)
{
	uint64_t number;

	if (!version || text_is(span_of(version), keyword))
		return standard;
	if (text_is(span_of(version), "HIGHEST_VERSION"))
		return MB_HIGHEST_VERSION;
	if (!text_to_number(span_of(version), &number) || number > HIGHEST_BACKUP_VERSION)
		script_fail(EXIT_USAGE, "/v takes 0 to %d or %s, not \"%s\"",
			    HIGHEST_BACKUP_VERSION, keyword, version);
	return (uint32_t)number;
}

/* Finds out which the highest is, so that the message can name it. */
static uint32_t existing_version(void)
{
	uint32_t number = version_number("HIGHEST_VERSION", MB_HIGHEST_VERSION);
	mb_archives *backups;

	if (number != MB_HIGHEST_VERSION)
		return number;
	script_check(mb_enum_backups(script_client(), name, &backups));
	for (size_t i = 0; i < backups->count; i++)
		if (i == 0 || backups->items[i].version > number)
			number = (uint32_t)backups->items[i].version;
	mb_free(backups);
	return number;
}

static void report(uint32_t number, const char *action)
{
	script_print("Backup %s version %" PRIu32 " has been %s.", name, number, action);
}

static void back_up(void)
{
	uint32_t number = version_number("NEXT_VERSION", MB_NEXT_VERSION);

	if (!name)
		name = "SampleBackup";
	script_check(mb_backup(script_client(), name, number, overwrite ? MB_OVERWRITE : 0,
			       password, &number));
	report(number, "CREATED");
}

static void restore(void)
{
	uint32_t number = existing_version();

	script_check(mb_restore(script_client(), name, number, 0, password, NULL));
	report(number, "RESTORED");
}

static void delete_backup(void)
{
	uint32_t number = existing_version();

	script_check(mb_delete_backup(script_client(), name, number));
	report(number, "DELETED");
}

static void list(void)
{
	mb_archives *backups;

	script_check(mb_enum_backups(script_client(), NULL, &backups));
	script_print("%-34s %-13s %s", "Backup Name", "Version #", "Date/Time");
	script_print("====================================================================");
	for (size_t i = 0; i < backups->count; i++) {
		const mb_archive *backup = &backups->items[i];
		time_t seconds = (time_t)(backup->time / 1000000);
		struct tm local;
		char date[32] = "";

		if (localtime_r(&seconds, &local))
			strftime(date, sizeof(date), "%F %T", &local);
		script_print("%-34s %-13" PRIu64 " %s", backup->name, backup->version, date);
	}
	mb_free(backups);
}

int main(int argc, char **argv)
{
	static const struct script_action actions[] = {
		{ "backup", back_up, { NULL }, { "b", "v", "e", "overwrite" } },
		{ "restore", restore, { "b" }, { "v", "e" } },
		{ "delete", delete_backup, { "b", "v" }, { NULL } },
		{ "list", list, { NULL }, { NULL } },
		{ 0 },
	};
	static const struct script_switch switches[] = {
		{ "b", &name, true },
		{ "v", &version, true },
		{ "e", &password, true },
		{ "overwrite", &overwrite, false },
		{ 0 },
	};

	argc = script_drop_host_options(argv);
	script_handle_help(argc, argv, usage);
	script_run(argv + 1, actions, switches);
}
