/*
 * A file that lacks the whole of an earlier edit, and also changes something else, is a second
 * thought or a second person's buffer. It counts as the latter if the two edits lie in different
 * scopes or come from different users. What is in no scope counts as one.
 *
 * For a second buffer, the earlier edit is taken out of the base and stays in memory, just like a
 * program's write. So however often either buffer is saved again, neither undoes the other.
 */
#include "daemon/store/edits/earlier_edits.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/scope.h"
#include "daemon/store/edits/base.h"
#include "daemon/store/edits/edit.h"
#include "daemon/store/journal/journal_read.h"
#include "daemon/store/store.h"

/* Each costs a parse. */
static const uint64_t most_minors_read = 32;

struct earlier_edit {
	uint64_t serial;
	uint32_t uid;
	struct changes changes; /* to both memory and the base */
	bool is_lacked;
};

struct earlier_edits {
	const struct edit *edit;
	struct earlier_edit *items;
	size_t count;
};

static void earlier_edits_deinit(struct earlier_edits *edits)
{
	for (size_t i = 0; i < edits->count; i++)
		changes_deinit(&edits->items[i].changes);
	free(edits->items);
}

/* A start and an edit that returns from etcd leave no note, so they are known by the base having
 * them. */
static bool is_unnoted_edit(const struct transaction *transaction, const struct key *base)
{
	if (transaction->route != ROUTE_START &&
	    !(transaction->route == ROUTE_SHARE && transaction->route_there == ROUTE_EDIT))
		return false;
	for (size_t i = 0; i < transaction->changes.count; i++)
		if (!change_is_held(&transaction->changes.items[i], base))
			return false;
	return true;
}

static bool add_if_edit(void *context, const struct transaction *transaction)
{
	CLEANUP(key_release) struct key *committed = NULL;
	struct earlier_edits *edits = context;
	const struct edit_note *note = &transaction->edit;
	const struct changes *changes = note->serial ? &note->applied : &transaction->changes;

	if (note->serial ? note->version.major != edits->edit->version.major
			 : !is_unnoted_edit(transaction, edits->edit->base))
		return true;
	/* The parts of an edit that was split have one serial. */
	if (!note->serial || edits->count == 0 ||
	    edits->items[edits->count - 1].serial != note->serial) {
		edits->items = memory_extend(edits->items, edits->count, sizeof(*edits->items));
		edits->items[edits->count++] =
			(struct earlier_edit){ .serial = note->serial,
					       .uid = transaction->author.uid };
	}
	committed = key_new(span_of(""));
	changes_mark(&committed, &transaction->changes);
	for (size_t i = 0; i < changes->count; i++)
		if (change_is_marked(committed, &changes->items[i]))
			changes_add(&edits->items[edits->count - 1].changes, changes->items[i]);
	return true;
}

/*
 * Those since the file was written. Its author has seen the ones before. False if the log does not
 * have them all.
 */
static bool read_edits(struct earlier_edits *edits, const struct store *store,
		       const struct snapshot *snapshot)
{
	uint64_t written = edits->edit->document.change_number;
	uint64_t oldest = store->status.oldest_number;
	uint64_t since = written > oldest ? written : oldest;

	return edits->edit->version.minor == 0 ||
	       (journal_visit(&store->folder, since, snapshot->number, add_if_edit, edits) &&
		written >= oldest);
}

/* The minor versions tell the same as the log, except for who made each edit. */
static void read_minors(struct earlier_edits *edits, const struct store *store,
			const struct key *memory)
{
	const struct edit *edit = edits->edit;
	CLEANUP(key_release) struct key *later = key_ref(edit->base);

	for (uint64_t back = 1; back <= edit->version.minor && back <= most_minors_read; back++) {
		CLEANUP(document_deinit) struct document minor = { 0 };
		CLEANUP(changes_deinit) struct changes changes = { 0 };
		struct earlier_edit earlier = { 0 };

		if (!edit_read_minor(store, edit, edit->version.minor - back, &minor))
			continue;
		if (minor.change_number < edit->document.change_number)
			return;
		diff_trees(minor.tree, later, &changes);
		for (size_t i = 0; i < changes.count; i++)
			if (change_is_held(&changes.items[i], memory))
				changes_add(&earlier.changes, changes.items[i]);
		edits->items = memory_extend(edits->items, edits->count, sizeof(earlier));
		edits->items[edits->count++] = earlier;
		key_unref(later);
		later = key_ref(minor.tree);
	}
}

struct key *edit_find_secrets_by_hand(const struct store *store, const struct snapshot *snapshot,
				      const struct edit *edit)
{
	CLEANUP(earlier_edits_deinit) struct earlier_edits edits = { .edit = edit };
	struct key *marks = key_new(span_of(""));

	read_edits(&edits, store, snapshot);
	for (size_t i = 0; i < edits.count; i++) {
		const struct changes *changes = &edits.items[i].changes;

		for (const struct change *change = changes->items;
		     change < changes->items + changes->count; change++)
			if (change_is_definition(change) && change->before &&
			    !definition_is_secret(change->before) &&
			    definition_is_secret(change->after))
				change_mark(&marks, change);
	}
	return marks;
}

/* Two edits may add the same parent. A key that has content is judged by that. */
static bool is_telling(const struct change *change, const struct edit *edit)
{
	return change->kind == CHANGE_VALUE || change->kind == CHANGE_RENAME ||
	       !(key_has_content(tree_find(edit->base, change->path)) ||
		 key_has_content(tree_find(edit->document.tree, change->path)));
}

static bool goes_back_on(const struct edit *edit, const struct change *change)
{
	const struct key *file = edit->document.tree;

	return change->kind == CHANGE_VALUE
		       ? value_equal(change_slot_in(change, file), change->before)
		       : !change_is_held(change, file);
}

/* Marks what the file undoes of the edit, unless it has a part of that. */
static void mark_if_lacked(const struct edit *edit, struct earlier_edit *earlier,
			   struct key **lacked)
{
	const struct change *first = earlier->changes.items, *end = first + earlier->changes.count;
	const struct key *file = edit->document.tree;

	for (const struct change *change = first; change < end; change++)
		if (is_telling(change, edit) && change_is_held(change, file))
			return;
	for (const struct change *change = first; change < end; change++) {
		if (!goes_back_on(edit, change) || change_agrees_in(change, file, edit->base))
			continue;
		change_mark(lacked, change);
		earlier->is_lacked = true;
	}
}

/* As a mark on the scope's key, or on the root. */
static struct change scope_mark(const struct edit *edit, const char *path, struct buffer *scope)
{
	struct lineage lineage;
	size_t depth = 0;

	lineage_find(&lineage, scope_find(edit->base, path) ? edit->base : edit->document.tree,
		     path);
	if (!scope_of(&lineage, &depth))
		depth = 0;
	lineage_path(&lineage, depth, scope);
	return (struct change){ .kind = CHANGE_ADD, .path = buffer_string(scope) };
}

static bool shares_a_scope(const struct edit *edit, const struct changes *changes,
			   const struct key *scopes)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	for (size_t i = 0; i < changes->count; i++) {
		struct change mark = scope_mark(edit, changes->items[i].path, &path);

		if (is_telling(&changes->items[i], edit) && change_is_marked(scopes, &mark))
			return true;
	}
	return false;
}

static bool is_second_buffer(const struct store *store, const struct earlier_edits *edits,
			     const struct changes *own)
{
	CLEANUP(key_release) struct key *scopes = key_new(span_of(""));
	CLEANUP(buffer_deinit) struct buffer path = { 0 };

	for (size_t i = 0; i < own->count; i++) {
		struct change mark = scope_mark(edits->edit, own->items[i].path, &path);

		change_mark(&scopes, &mark);
	}
	for (const struct earlier_edit *earlier = edits->items;
	     earlier < edits->items + edits->count; earlier++)
		if (earlier->is_lacked && ((earlier->serial && earlier->uid != store->seen.owner) ||
					   !shares_a_scope(edits->edit, &earlier->changes, scopes)))
			return true;
	return false;
}

/*
 * The log may not explain all that an undo removes. The first buffer equals an earlier minor
 * too, but when it is saved again after a second one, memory has its edit still.
 */
static bool is_undo(const struct store *store, const struct snapshot *snapshot,
		    const struct edit *edit, const struct changes *own)
{
	for (size_t i = 0; i < own->count; i++)
		if (!change_is_held(&own->items[i], snapshot->tree))
			return edit_equals_earlier_minor(store, edit);
	return own->count == 0;
}

enum edit_kind edit_weigh_earlier_edits(const struct store *store, const struct snapshot *snapshot,
					const struct edit *edit, struct changes *reverts)
{
	CLEANUP(earlier_edits_deinit) struct earlier_edits edits = { .edit = edit };
	CLEANUP(key_release) struct key *lacked = key_new(span_of(""));
	CLEANUP(changes_deinit) struct changes own = { 0 };

	/* Each copy of a template follows from the last, whatever it leaves out. */
	if (!edit->document.has_major)
		return EDIT_PLAIN;
	/* One difference cannot both undo an edit and change something else. */
	if (edit->differences.count < 2)
		return EDIT_PLAIN;
	if (!read_edits(&edits, store, snapshot))
		read_minors(&edits, store, snapshot->tree);
	for (size_t i = 0; i < edits.count; i++)
		mark_if_lacked(edit, &edits.items[i], &lacked);
	for (size_t i = 0; edits.count > 0 && i < edit->differences.count; i++) {
		const struct change *change = &edit->differences.items[i];

		if (change_is_marked(lacked, change))
			changes_add(reverts, *change);
		else if (is_telling(change, edit))
			changes_add(&own, *change);
	}
	if (reverts->count == 0 || is_undo(store, snapshot, edit, &own)) {
		changes_deinit(reverts);
		return EDIT_PLAIN;
	}
	return is_second_buffer(store, &edits, &own) ? EDIT_SECOND_BUFFER : EDIT_SECOND_THOUGHT;
}
