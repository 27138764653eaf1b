/* Keeps the list of skipped edits. It is apart from the notice, which the next edit replaces. */
#include "daemon/store/skipped_edits.h"

#include "daemon/store/report.h"
#include "daemon/store/store.h"

size_t skipped_edits_count(const struct file_state *files)
{
	size_t count = 0;

	while (count < MOST_SKIPPED_EDITS && files->skipped_edits[count].error_file)
		count++;
	return count;
}

bool skipped_edits_exist(const struct file_state *files)
{
	return skipped_edits_count(files) > 0 ||
	       files->notices[SHARED_METABASE].kind == NOTICE_SHARE_SKIPPED;
}

void store_list_skipped_edit(struct store *store)
{
	struct file_state *files = &store->status.files;
	const struct notice *notice = &files->notices[SHARED_METABASE];

	if (notice->kind != NOTICE_SHARE_SKIPPED || !notice->error_file ||
	    files->metabase.state != FILE_WHOLE)
		return;
	store_forget_skipped_edit(store, notice->change_number);
	if (skipped_edits_count(files) == MOST_SKIPPED_EDITS)
		return;
	files->skipped_edits[skipped_edits_count(files)] =
		(struct skipped_edit){ notice->error_file, notice->change_number };
	store_end_notice(store, SHARED_METABASE);
}

void store_forget_skipped_edit(struct store *store, uint64_t major)
{
	struct skipped_edit *list = store->status.files.skipped_edits;
	size_t count = skipped_edits_count(&store->status.files), kept = 0;

	for (size_t i = 0; i < count; i++)
		if (list[i].major != major)
			list[kept++] = list[i];
	store->pending.files |= kept < count;
	while (kept < count)
		list[kept++] = (struct skipped_edit){ 0 };
}

void store_forget_skipped_edits(struct store *store)
{
	while (skipped_edits_count(&store->status.files) > 0)
		store_forget_skipped_edit(store, store->status.files.skipped_edits->major);
}
