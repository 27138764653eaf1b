/* Saving, history, backups, export, import and adoption. */
#include "client/lib/call.h"
#include "client/lib/transfer.h"

mb_status mb_save_data(mb_client *client)
{
	return call_ok(client, WORDS(TEXT("SAVEDATA")));
}

mb_status mb_reload(mb_client *client)
{
	return call_ok(client, WORDS(TEXT("RELOAD")));
}

mb_status mb_enum_history(mb_client *client, mb_archives **versions)
{
	return call_result(client, WORDS(TEXT("ENUMHISTORY")), &history_shape, versions);
}

mb_status mb_restore_history(mb_client *client, const char *version, const char *path,
			     unsigned flags, mb_outcome **outcome)
{
	return call_result(client,
			   WORDS(TEXT("RESTOREHISTORY"), TEXT(version ? version : "LATEST"),
				 OPTION("PATH", path), FLAGS(flags, MB_DRY_RUN | MB_FORCE),
				 draft_name(client), trial_time(client), listed_changes(client)),
			   &outcome_shape, outcome);
}

mb_status mb_diff(mb_client *client, const char *from, const char *to, const char *path,
		  unsigned flags, mb_outcome **outcome)
{
	return call_result(client,
			   WORDS(TEXT("DIFF"), TEXT(from), TEXT(to), PATH(path),
				 FLAGS(flags, MB_REVEAL), listed_changes(client)),
			   &outcome_shape, outcome);
}

mb_status mb_confirm(mb_client *client, uint64_t number)
{
	return call_ok(client, WORDS(TEXT("CONFIRM"), NUMBER(number)));
}

mb_status mb_undo(mb_client *client, uint64_t number, unsigned flags, mb_outcome **outcome)
{
	return call_result(client,
			   WORDS(TEXT("UNDO"), NUMBER(number),
				 FLAGS(flags, MB_MERGE | MB_DRY_RUN | MB_FORCE), draft_name(client),
				 trial_time(client), listed_changes(client)),
			   &outcome_shape, outcome);
}

static struct word backup_version(uint32_t version)
{
	if (version == MB_NEXT_VERSION || version == MB_HIGHEST_VERSION)
		return OPTION("VERSION", version == MB_NEXT_VERSION ? "NEXT" : "HIGHEST");
	return NUMBER_OPTION("VERSION", version, true);
}

mb_status mb_backup(mb_client *client, const char *name, uint32_t version, unsigned flags,
		    const char *password, uint32_t *written)
{
	uint64_t number;
	mb_status status =
		call_number(client,
			    WORDS(TEXT("BACKUP"), TEXT(name), backup_version(version),
				  FLAGS(flags, MB_OVERWRITE), OPTION("PASSWORD", password)),
			    &number);

	if (written)
		*written = (uint32_t)number;
	return status;
}

mb_status mb_restore(mb_client *client, const char *name, uint32_t version, unsigned flags,
		     const char *password, mb_outcome **outcome)
{
	return call_result(client,
			   WORDS(TEXT("RESTORE"), TEXT(name), backup_version(version),
				 OPTION("PASSWORD", password), FLAGS(flags, MB_DRY_RUN | MB_FORCE),
				 draft_name(client), trial_time(client), listed_changes(client)),
			   &outcome_shape, outcome);
}

mb_status mb_enum_backups(mb_client *client, const char *name, mb_archives **backups)
{
	return call_result(client, WORDS(TEXT("ENUMBACKUPS"), OPTION(NULL, name)), &backups_shape,
			   backups);
}

mb_status mb_delete_backup(mb_client *client, const char *name, uint32_t version)
{
	return call_ok(client, WORDS(TEXT("DELETEBACKUP"), TEXT(name), backup_version(version)));
}

/* These commands spell MB_INHERIT in their own way. */
static struct word inherited(unsigned flags)
{
	return OPTION(NULL, flags & MB_INHERIT ? "INHERITED" : NULL);
}

mb_status mb_export(mb_client *client, const char *path, unsigned flags, const char *password,
		    mb_file **file)
{
	mb_status status = client_enter(client);

	deliver(NULL, file);
	if (status != MB_OK)
		return status;
	status = client_number(client,
			       WORDS(TEXT("EXPORT"), PATH(path), inherited(flags),
				     FLAGS(flags & ~MB_INHERIT, MB_NODE_ONLY),
				     OPTION("PASSWORD", password)),
			       NULL);
	return client_leave(client, status == MB_OK ? download(client, file) : status);
}

mb_status mb_import(mb_client *client, const void *data, size_t size, const char *source,
		    const char *destination, unsigned flags, const char *password,
		    mb_outcome **outcome)
{
	mb_status status = client_enter(client);

	deliver(NULL, outcome);
	if (status != MB_OK)
		return status;
	status = upload(client, (struct span){ data, size });
	if (status == MB_OK)
		status = client_result(client,
				       WORDS(TEXT("IMPORT"), TEXT(source), TEXT(destination),
					     inherited(flags),
					     FLAGS(flags & ~MB_INHERIT,
						   MB_NODE_ONLY | MB_MERGE | MB_DRY_RUN | MB_FORCE),
					     OPTION("PASSWORD", password), draft_name(client),
					     trial_time(client), listed_changes(client)),
				       &outcome_shape, outcome);
	return client_leave(client, status);
}

mb_status mb_adopt(mb_client *client, const void *data, size_t size, unsigned flags,
		   mb_outcome **outcome)
{
	bool has_file = data || size > 0;
	mb_status status = client_enter(client);

	deliver(NULL, outcome);
	if (status != MB_OK)
		return status;
	if (has_file)
		status = upload(client, (struct span){ data, size });
	if (status == MB_OK)
		status = client_result(
			client,
			WORDS(TEXT("ADOPT"), OPTION(NULL, has_file ? "UPLOADED" : NULL),
			      FLAGS(flags, MB_DRY_RUN | MB_FORCE), draft_name(client),
			      trial_time(client), listed_changes(client)),
			&outcome_shape, outcome);
	return client_leave(client, status);
}
