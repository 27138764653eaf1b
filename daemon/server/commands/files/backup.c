/* Backups. Those that write run on the history worker, which alone writes the data folder. */
#include "daemon/server/commands/files/backup.h"

#include "daemon/server/commands/change/planned_change.h"
#include "daemon/server/commands/steps.h"
#include "daemon/store/disk/files.h"
#include "daemon/store/history/backup.h"
#include "daemon/store/history/history.h"
#include "daemon/store/history/schema_copy.h"
#include "daemon/store/history/unlabelled.h"

static bool name_backup(struct call *call, struct backup *backup, int usual)
{
	struct span text = option_text(call, OPTION_VERSION);
	uint64_t number = 0;

	if (!text.data)
		backup->version = usual;
	else if (text_is(text, "HIGHEST"))
		backup->version = BACKUP_HIGHEST;
	else if (text_is(text, "NEXT") && usual == BACKUP_NEXT)
		backup->version = BACKUP_NEXT;
	else if (text_to_number(text, &number) && number <= BACKUP_MOST_VERSION)
		backup->version = (int)number;
	else
		return call_fail(call, STATUS_INVALID_DATA,
				 "a backup's version is 0 to %d, %sor HIGHEST, not \"%.*s\"",
				 BACKUP_MOST_VERSION, usual == BACKUP_NEXT ? "NEXT " : "",
				 QUOTE(text));
	return backup_name(backup, call->arguments[0], &call->error);
}

static bool find_backup(struct call *call, struct backup *backup)
{
	return name_backup(call, backup, BACKUP_HIGHEST) &&
	       backup_find(call->folder, backup, &call->error);
}

bool backup_memory(struct call *call, struct backup *backup)
{
	CLEANUP(buffer_deinit) struct buffer previous = { 0 };
	CLEANUP(buffer_deinit) struct buffer metabase = { 0 };
	CLEANUP(buffer_deinit) struct buffer schema = { 0 };
	struct xml_context xml = call_xml_context(call, call->snapshot->schema, &widest_limits);

	if (!backup_choose(call->folder, backup, call_has(call, OPTION_OVERWRITE), &call->error))
		return false;
	if (!version_read(call->folder, call->offload.saved, &previous, &call->error))
		previous.size = 0;

	struct document_output output = { .tree = call->snapshot->tree,
					  .major = call->offload.saved.major,
					  .change_number = call->snapshot->number,
					  .previous = buffer_span(&previous) };

	return portable_write(output, &xml, option_text(call, OPTION_PASSWORD), &metabase,
			      &call->error) &&
	       schema_copy_print(call->folder, call->snapshot, true, &schema, &call->error) &&
	       backup_write(call->folder, backup, buffer_span(&metabase), buffer_span(&schema),
			    &call->error);
}

static bool write_backup(struct call *call)
{
	struct backup backup;

	if (!name_backup(call, &backup, BACKUP_NEXT) || !backup_memory(call, &backup))
		return false;
	resp_number(call->out, (uint64_t)backup.version);
	return true;
}

bool run_backup(struct call *call)
{
	return call_offload(call, WORKER_HISTORY, write_backup, NULL);
}

static bool delete_backup(struct call *call)
{
	struct backup backup;

	return find_backup(call, &backup) && backup_delete(call->folder, &backup, &call->error) &&
	       call_ok(call);
}

bool run_delete_backup(struct call *call)
{
	return call_offload(call, WORKER_HISTORY, delete_backup, NULL);
}

bool run_enum_backups(struct call *call)
{
	CLEANUP(backups_deinit) struct backups backups = { 0 };
	struct backup only;

	if ((call->count > 0 && !backup_name(&only, call->arguments[0], &call->error)) ||
	    !backups_list(call->folder, call->count ? only.name : NULL, &backups, &call->error))
		return false;
	resp_array(call->out, backups.count);
	for (size_t i = 0; i < backups.count; i++) {
		render_map(call, 4);
		entry_string(call, "name", backups.items[i].name);
		entry_number(call, "version", (uint64_t)backups.items[i].version);
		entry_number(call, "time", backups.items[i].time);
		entry_number(call, "size", backups.items[i].size);
	}
	return true;
}

static bool plan_restore(struct call *call)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	const struct directory *folder = call->folder;
	struct backup backup;

	if (!find_backup(call, &backup))
		return false;

	struct filename name = backup_file(folder, &backup, "MD");
	struct xml_context xml = call_xml_context(
		call, plan_regain_definitions(call, backup_file(folder, &backup, "SC").text),
		&widest_limits);

	plan_describe(call, "back to backup %s, version %d", backup.name, backup.version);
	if (!disk_did(stored_xml_read(folder->disk, name.text, &bytes), "read", name.text,
		      &call->error) ||
	    !portable_read(buffer_span(&bytes), name.text, &xml, option_text(call, OPTION_PASSWORD),
			   &document, &call->error))
		return false;
	plan_replace(call, document.tree, ORIGIN_PAST, &problems);
	return plan_conclude(call, &problems, NULL);
}

bool run_restore(struct call *call)
{
	return plan_target(call, span_of("/")) &&
	       plan_start(call, ROUTE_RESTORE, plan_restore, plan_send_outcome);
}
