/* The report of the last edit, and the notices that outlast it. */
#include "daemon/store/edits/report.h"

#include "daemon/store/disk/files.h"
#include "daemon/store/edits/notice.h"
#include "daemon/store/history/write_order.h"
#include "daemon/store/store.h"

void store_report_edit(struct store *store, const char *file, enum edit_result result,
		       size_t applied, struct problems *problems)
{
	struct store_status *status = &store->status;
	bool failed = result == EDIT_PARTIAL || result == EDIT_REJECTED;

	log_problems(result == EDIT_REJECTED ? EVENT_EDIT_REJECTED : EVENT_EDIT_SKIPPED,
		     EVENT_EDIT_WARNING, folder_file(&store->folder, "%s", file).text, problems);
	problems_deinit(&status->edit.problems);
	status->edit = (struct edit_report){
		.result = result,
		.time = store_now(store),
		.file = file,
		.applied = applied,
		.problems = *problems,
	};
	*problems = (struct problems){ 0 };
	status->edits += result != EDIT_UNCHANGED && result != EDIT_IGNORED;
	status->failed_edits += failed;
}

void store_raise_notice(struct store *store, const struct snapshot *snapshot, enum shared_kind file,
			enum notice_kind kind, const struct problems *problems,
			struct buffer *bytes)
{
	struct notice *notice = &store->status.files.notices[file];
	struct xml_context xml = store_edit_context(store, snapshot, &widest_limits);

	*notice = (struct notice){ .kind = kind, .change_number = snapshot->number };
	if (kind == NOTICE_SHARE_SKIPPED)
		notice->change_number = store->status.files.based.major;
	notice_name_values(notice, problems,
			   kind == NOTICE_PARTIAL || kind == NOTICE_SHARE_SKIPPED
				   ? SEVERITY_ERROR
				   : SEVERITY_WARNING);
	store->status.notices_raised++;
	store->pending.error_file = store->pending.files = true;
	store->pending.error_kind = file;
	buffer_move(&store->pending.error_bytes, bytes);
	if (file != SHARED_SCHEMA)
		document_seal_secrets(&store->pending.error_bytes, &xml);
}

void store_end_one_notice(struct store *store, enum shared_kind file)
{
	struct notice *notice = &store->status.files.notices[file];

	store->pending.files |= notice->kind != NOTICE_NONE;
	*notice = (struct notice){ 0 };
}

void store_end_notice(struct store *store, enum shared_kind file)
{
	store_end_one_notice(store, file);
	if (file == SHARED_METABASE)
		store_end_one_notice(store, SHARED_DROPPED);
}

void store_dismiss_notices(struct store *store, const struct snapshot *snapshot)
{
	struct error error;

	store_end_notice(store, SHARED_METABASE);
	store_end_notice(store, SHARED_SCHEMA);
	store_flush(store, snapshot, &error);
}
