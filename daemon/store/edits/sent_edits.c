/*
 * If etcd's answer is lost, an edit's entry comes back like any other host's, and this host must
 * know it for its own, or it would apply the edit again. Nothing that lasts can tell hosts apart,
 * since clones have the same keys and the same state/. So each part carries a random mark of its
 * own. A clone made meanwhile has that mark too, and rightly: it also has the edited file.
 *
 * The entry is not seen if the host catches up from a snapshot, or dies before it has recorded it.
 * The mark then stays, and keeps the part from being tried again.
 */
#include "daemon/store/edits/sent_edits.h"

#include "daemon/store/history/write_order.h"
#include "daemon/store/journal/journal_read.h"

#include <sodium.h>

bool store_mark_edit(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		     struct error *error)
{
	struct sent_edit *list = store->status.files.sent_edits;
	size_t place = 0;

	for (size_t i = 0; i < MOST_SENT_EDITS && list[place].mark; i++)
		if (!list[i].mark || list[i].change_number < list[place].change_number)
			place = i;
	randombytes_buf(&edit->mark, sizeof(edit->mark));
	edit->mark |= 1;
	list[place] = (struct sent_edit){ edit->mark, edit->version.major, snapshot->number };
	store->pending.files = true;
	return store_flush(store, snapshot, error);
}

void store_forget_mark(struct store *store, uint64_t mark)
{
	struct sent_edit *list = store->status.files.sent_edits;

	for (size_t i = 0; i < MOST_SENT_EDITS; i++)
		if (list[i].mark == mark)
			list[i] = (struct sent_edit){ 0 };
	store->pending.files = true;
}

struct search {
	const char *path; /* in the share */
	struct key *edited;
	bool is_found;
};

static bool find_trace(void *context, const struct transaction *transaction)
{
	struct search *search = context;

	if (!transaction->share || !path_below(transaction->share->path, search->path))
		return true;
	/* Of those that this host makes up, only a join and a catching up have a message. */
	search->is_found |= !transaction->host && transaction->message;
	for (size_t i = 0; i < transaction->changes.count; i++)
		search->is_found |=
			change_is_marked(search->edited, &transaction->changes.items[i]);
	return true;
}

bool edit_may_have_landed(const struct store *store, const struct snapshot *snapshot,
			  const struct edit *edit, const struct changes *part)
{
	const struct sent_edit *list = store->status.files.sent_edits;
	uint64_t since = snapshot->number;

	for (const struct sent_edit *sent = list; sent < list + MOST_SENT_EDITS; sent++)
		if (sent->mark && sent->mark != edit->mark && sent->major == edit->version.major &&
		    sent->change_number < since)
			since = sent->change_number;
	if (since == snapshot->number)
		return false;

	struct search search = { part->items->path, key_new(span_of("")), false };

	changes_mark(&search.edited, part);

	bool is_read = journal_visit(&store->folder, since, snapshot->number, find_trace, &search);

	key_unref(search.edited);
	return search.is_found || !is_read;
}
