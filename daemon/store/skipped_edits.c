/* Keeps the list of skipped edits. It is apart from the notice, which the next edit replaces. */
#include "daemon/store/skipped_edits.h"

#include "daemon/store/report.h"
#include "daemon/store/store.h"

size_t skipped_edits_count(const struct file_state *files)
{
	size_t count = 0;

	while (count < MOST_SKIPPED_EDITS && files->skipped_edits[count])
		count++;
	return count;
}

bool skipped_edits_exist(const struct file_state *files)
{
	return files->skipped_edits[0] ||
	       files->notices[SHARED_METABASE].kind == NOTICE_SHARE_SKIPPED;
}

void store_list_skipped_edit(struct store *store)
{
	struct file_state *files = &store->status.files;
	const struct notice *notice = &files->notices[SHARED_METABASE];

	if (notice->kind != NOTICE_SHARE_SKIPPED || !notice->error_file ||
	    files->metabase.state != FILE_WHOLE)
		return;
	store_forget_skipped_edit(store, notice->error_file); /* equal bytes have one file */
	if (skipped_edits_count(files) == MOST_SKIPPED_EDITS)
		return;
	files->skipped_edits[skipped_edits_count(files)] = notice->error_file;
	store_end_notice(store, SHARED_METABASE);
}

void store_forget_skipped_edit(struct store *store, uint64_t error_file)
{
	uint64_t *list = store->status.files.skipped_edits;
	size_t kept = 0;

	for (size_t i = 0; i < MOST_SKIPPED_EDITS; i++)
		if (list[i] != error_file)
			list[kept++] = list[i];
	store->pending.files |= kept < MOST_SKIPPED_EDITS;
	while (kept < MOST_SKIPPED_EDITS)
		list[kept++] = 0;
}

void store_forget_skipped_edits(struct store *store)
{
	while (store->status.files.skipped_edits[0])
		store_forget_skipped_edit(store, store->status.files.skipped_edits[0]);
}
