/* Saving, history, backups, export, import and adoption. */
#include "client/lib/call.h"
#include "client/lib/result.h"
#include "client/lib/upload.h"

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
				 listed_changes(client)),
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

mb_status mb_undo(mb_client *client, uint64_t number, unsigned flags, mb_outcome **outcome)
{
	return call_result(client,
			   WORDS(TEXT("UNDO"), NUMBER(number),
				 FLAGS(flags, MB_MERGE | MB_DRY_RUN | MB_FORCE),
				 listed_changes(client)),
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
				 listed_changes(client)),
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

static mb_status download_piece(mb_client *client, struct buffer *contents)
{
	struct reply *reply;
	mb_status status = client_request(client, WORDS(TEXT("DOWNLOAD")), &reply);

	if (status != MB_OK)
		return status;
	if (reply->type != REPLY_STRING)
		status = connection_decoded(&client->connection, MB_PROTOCOL_ERROR);
	else if (contents->size + reply->size > REPLY_MOST_BYTES)
		status = connection_fail(&client->connection, MB_LIMIT_EXCEEDED,
					 "the file is over 1 GiB");
	else
		buffer_append(contents, reply->string, reply->size);
	mb_free(reply);
	return contents->failed ? connection_fail_memory(&client->connection) : status;
}

static mb_status download(mb_client *client, mb_file **result)
{
	CLEANUP(buffer_deinit) struct buffer contents = { 0 };
	size_t before;

	do {
		before = contents.size;

		mb_status status = download_piece(client, &contents);

		if (status != MB_OK)
			return status;
	} while (contents.size > before);

	mb_file *file = result_new(sizeof(*file) + contents.size + 1);

	if (!file)
		return connection_fail_memory(&client->connection);
	file->data = memcpy(file + 1, buffer_span(&contents).data, contents.size);
	file->size = contents.size;
	deliver(file, result);
	return MB_OK;
}

mb_status mb_upload(mb_client *client, const void *data, size_t size)
{
	mb_status status = client_enter(client);

	return status == MB_OK ? client_leave(client, upload(client, (struct span){ data, size }))
			       : status;
}

mb_status mb_download(mb_client *client, mb_file **file)
{
	mb_status status = client_enter(client);

	deliver(NULL, file);
	return status == MB_OK ? client_leave(client, download(client, file)) : status;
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
					     OPTION("PASSWORD", password), listed_changes(client)),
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
			      FLAGS(flags, MB_DRY_RUN | MB_FORCE), listed_changes(client)),
			&outcome_shape, outcome);
	return client_leave(client, status);
}
