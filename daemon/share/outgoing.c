/*
 * What travels is a transaction in the journal's encoding, less all that is one host's own. Paths
 * start at the share's top, secrets are sealed under the share's key, and VOLATILE values are left
 * out. Its schema has just the definitions that its values use, by which the other side maps ids
 * to names. A snapshot is the transaction that adds every key, and every stored change.
 */
#include "daemon/share/outgoing.h"

#include "daemon/model/change/diff.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/share/portable.h"
#include "daemon/store/journal/codec.h"

static const char *from_top(const struct share *share, const char *path)
{
	const char *rest = path_below(share->path, path);

	return rest && *rest ? rest : "/";
}

static void add_change(const struct outgoing *outgoing, struct change change,
		       struct transaction *portable)
{
	CLEANUP(value_release)
	struct value *resealed = change.after ? secret_reseal(change.after, outgoing->keyring,
							      &outgoing->keys->secrets)
					      : NULL;

	change.path = from_top(outgoing->share, change.path);
	if (change.from)
		change.from = from_top(outgoing->share, change.from);
	if (value_is_volatile(change.after))
		change.after = NULL;
	else if (resealed)
		change.after = resealed;
	/* Each host has the old value. It is needed only to say what is unset. */
	if (change.after)
		change.before = NULL;
	schema_add_used(portable->schema, outgoing->schema, change_value(&change));
	changes_add_portable(&portable->changes, change);
}

/* Only this host reads it, in case the entry comes back after its commit was given up. So it is not
 * translated. */
static void add_edit_note(const struct share *share, const struct edit_note *note,
			  struct edit_note *sent)
{
	sent->serial = note->mark;
	sent->version = note->version;
	for (size_t i = 0; i < note->applied.count; i++)
		if (path_below(share->path, note->applied.items[i].path))
			changes_add_portable(&sent->applied, note->applied.items[i]);
}

/* An id that a host does not know, as of a draft that was never shared, means nothing there. */
static void add_stored_edits(const struct outgoing *outgoing, const struct stored_edits *edits,
			     struct stored_edits *sent)
{
	EACH_STORED(item, edits->added)
	{
		if (!stored_is_in(item->change, outgoing->share))
			continue;

		CLEANUP(stored_change_release)
		struct stored_change *resealed = stored_change_reseal(
			item->change, outgoing->keyring, &outgoing->keys->secrets);
		struct stored_item portable = { .change = resealed };

		memcpy(portable.host, item->host, sizeof(portable.host));
		stored_list_put(&sent->added, portable);
	}
	for (size_t i = 0; i < edits->ended_count; i++)
		stored_edits_end(sent, edits->ended[i]);
	stored_edits_name(sent, edits->draft, edits->proposer);
	stored_edits_note_trial(sent, &edits->trial);
}

static void write_body(const struct outgoing *outgoing, const struct transaction *transaction,
		       const char *path, struct buffer *body)
{
	CLEANUP(transaction_release)
	struct transaction *portable =
		transaction_new(transaction->route, &transaction->author, transaction->message);

	portable->schema = schema_new();
	/* A host of 1.1.0 would stop at that route, and ignores an entry's change number. */
	if (transaction->route == ROUTE_FOLDER) {
		portable->route = ROUTE_API;
		portable->number = ROUTE_FOLDER;
	}
	if (transaction->new_share_key)
		portable->route = ROUTE_REKEY; /* which a host of 1.1.0 stops at */
	if (transaction->edit.serial)
		add_edit_note(outgoing->share, &transaction->edit, &portable->edit);
	for (size_t i = 0; i < transaction->changes.count; i++)
		if (change_travels(&transaction->changes.items[i]))
			add_change(outgoing, transaction->changes.items[i], portable);
	add_stored_edits(outgoing, &transaction->stored, &portable->stored);
	encode_bytes(body, span_of(outgoing->host));
	encode_bytes(body, span_of(path));
	encode_transaction(body, portable, NULL);
}

void outgoing_entry(const struct outgoing *outgoing, const struct transaction *transaction,
		    struct entry_box *box)
{
	CLEANUP(buffer_deinit) struct buffer body = { 0 };

	write_body(outgoing, transaction, "", &body);
	if (transaction->new_share_key)
		encode_number(&body, transaction->new_share_key);
	entry_box_make(box, outgoing->keys, &outgoing->share->position, buffer_span(&body));
}

void outgoing_snapshot(const struct outgoing *outgoing, const struct key *root,
		       const struct stored_list *stored, struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer body = { 0 };
	CLEANUP(transaction_release)
	struct transaction *all = transaction_new(ROUTE_SHARE, &(struct author){ 0 }, NULL);
	const char *path = outgoing->share->path;

	diff_keys(NULL, tree_find(root, path), path, (struct diff_options){ 0 }, &all->changes);
	all->stored.added = stored_list_ref(stored);
	write_body(outgoing, all, path, &body);
	if (outgoing->keys->retired_count > 0)
		share_keys_encode_past(outgoing->keys, &body);
	share_snapshot_write(outgoing->keys, &outgoing->share->position, buffer_span(&body), out);
}
