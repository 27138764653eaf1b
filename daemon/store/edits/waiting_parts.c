/* Keeps the list of parts that wait. It is apart from the notice, which the next edit replaces. */
#include "daemon/store/edits/waiting_parts.h"

#include "daemon/base/memory.h"
#include "daemon/store/edits/report.h"

size_t waiting_parts_count(const struct file_state *files)
{
	size_t count = 0;

	while (count < MOST_WAITING_PARTS && files->waiting_parts[count].error_file)
		count++;
	return count;
}

bool waiting_parts_exist(const struct file_state *files)
{
	return waiting_parts_count(files) > 0 ||
	       files->notices[SHARED_METABASE].kind == NOTICE_SHARE_SKIPPED;
}

void store_list_waiting_part(struct store *store)
{
	struct file_state *files = &store->status.files;
	const struct notice *notice = &files->notices[SHARED_METABASE];

	if (notice->kind != NOTICE_SHARE_SKIPPED || !notice->error_file)
		return;
	if (!file_state_waits_for(files, notice->error_file)) {
		store_forget_waiting_part(store, notice->change_number);
		if (waiting_parts_count(files) == MOST_WAITING_PARTS)
			return;
		files->waiting_parts[waiting_parts_count(files)] =
			(struct waiting_part){ notice->error_file, notice->change_number };
		store->pending.files = true;
	}
	if (files->metabase.state == FILE_WHOLE)
		store_end_one_notice(store, SHARED_METABASE);
}

void store_forget_waiting_part(struct store *store, uint64_t major)
{
	struct waiting_part *list = store->status.files.waiting_parts;
	size_t count = waiting_parts_count(&store->status.files), kept = 0;

	for (size_t i = 0; i < count; i++)
		if (list[i].major != major)
			list[kept++] = list[i];
	store->pending.files |= kept < count;
	while (kept < count)
		list[kept++] = (struct waiting_part){ 0 };
}

void store_forget_waiting_parts(struct store *store)
{
	while (waiting_parts_count(&store->status.files) > 0)
		store_forget_waiting_part(store, store->status.files.waiting_parts->major);
}

void arrivals_add(struct arrivals *arrivals, const struct transaction *transaction)
{
	arrivals->items =
		memory_extend(arrivals->items, arrivals->count, sizeof(struct transaction *));
	arrivals->items[arrivals->count++] = transaction_ref(transaction);
}

void arrivals_move(struct arrivals *to, struct arrivals *from)
{
	for (size_t i = 0; i < from->count; i++)
		arrivals_add(to, from->items[i]);
	arrivals_deinit(from);
}

void arrivals_deinit(struct arrivals *arrivals)
{
	for (size_t i = 0; i < arrivals->count; i++)
		transaction_unref(arrivals->items[i]);
	free(arrivals->items);
	*arrivals = (struct arrivals){ 0 };
}

bool arrivals_concern(const struct arrivals *arrivals, const char *path)
{
	for (size_t i = 0; i < arrivals->count; i++)
		if (path_below(arrivals->items[i]->share->path, path))
			return true;
	return false;
}
