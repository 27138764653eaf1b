/*
 * Another host's changes are applied to a working copy, and the difference from memory is what this
 * host commits. So the old values in its log are its own, and its VOLATILE values go with their
 * keys.
 *
 * Nothing is ever left out to make a transaction fit. What a limit or a definition of this host
 * refuses, stops the share here until someone has seen to it.
 */
#include "daemon/share/incoming.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/admission.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/share/portable.h"
#include "daemon/share/translation.h"
#include "daemon/store/journal/codec.h"

#include "daemon/model/trial/amendments.h"
#include <inttypes.h>

struct body {
	char host[SHARE_NAME_BYTES];
	struct span path; /* of a snapshot */
	struct transaction *transaction;
	struct decoder rest; /* what is said of keys */
};

struct working_copy {
	struct incoming *incoming;
	const struct share *share;
	const struct share_keys *keys;
	struct key *root;
	struct stored_list *stored;
	struct translation translation;
	struct changes touches_and_moves; /* which a diff cannot show */
	bool is_folding;		  /* many transactions into one */
	struct deferred_values deferred;  /* while it is folding */
};

static void body_deinit(struct body *body)
{
	transaction_unref(body->transaction);
}

static bool body_read(struct body *body, struct span bytes, struct error *error)
{
	struct decoder decoder = { .rest = bytes };

	decode_share_name(&decoder, body->host);
	body->path = decode_bytes(&decoder);
	body->transaction = decode_transaction(&decoder);
	body->rest = decoder;
	if (!body->transaction || !body->transaction->schema)
		return error_set(error, STATUS_INVALID_DATA, "it cannot be decoded");
	changes_from_portable(&body->transaction->changes);
	changes_from_portable(&body->transaction->edit.applied);
	return true;
}

static struct working_copy working_copy_begin(struct incoming *incoming, const struct share *share,
					      const struct share_keys *keys)
{
	return (struct working_copy){ .incoming = incoming,
				      .share = share,
				      .keys = keys,
				      .root = key_ref(incoming->after.tree),
				      .stored = stored_list_ref(incoming->after.stored),
				      .translation = { .memory = &incoming->after,
						       .keyring = incoming->keyring } };
}

static void working_copy_deinit(struct working_copy *working_copy)
{
	key_unref(working_copy->root);
	stored_list_release(&working_copy->stored);
	translation_deinit(&working_copy->translation);
	changes_deinit(&working_copy->touches_and_moves);
	deferred_values_deinit(&working_copy->deferred);
}

static bool working_copy_change(struct working_copy *working_copy, const struct schema *theirs,
				struct change change, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 }, from = { 0 };
	CLEANUP(value_release) struct value *value = NULL;
	const struct limits *limits = working_copy->incoming->limits;

	if (((change.kind == CHANGE_DELETE || change.kind == CHANGE_RENAME) &&
	     path_depth(change.path) == 0) ||
	    value_is_volatile(change.after) ||
	    (change.after && !value_is_well_formed(change.after)))
		return error_set(error, STATUS_INVALID_DATA, "it has a change that no host makes");
	if (!path_resolve(working_copy->share->path, span_of(change.path), limits, &path, error) ||
	    (change.from &&
	     !path_resolve(working_copy->share->path, span_of(change.from), limits, &from, error)))
		return false;
	change.path = path.data;
	change.from = from.data;

	/* At once, since a later entry may change the share's key. */
	CLEANUP(value_release)
	struct value *resealed = change.after
					 ? secret_reseal(change.after, &working_copy->keys->secrets,
							 working_copy->incoming->keyring)
					 : NULL;

	if (resealed)
		change.after = resealed;
	if (working_copy->is_folding && change_value(&change))
		value = deferred_values_add(&working_copy->deferred, theirs, change_value(&change));
	if (value) {
		*(change.after ? &change.after : &change.before) = value;
	} else if (change.after) {
		change.after = value =
			translate_value(&working_copy->translation, theirs, change.after, error);
		if (!value)
			return error_prefix(error, "%s: ", change.path);
	} else if (change.before) {
		change.before = value =
			translate_slot(&working_copy->translation, theirs, change.before);
		if (!value)
			return true;
	}
	if (change_is_missed_by_diff(&change))
		changes_add(&working_copy->touches_and_moves, change);
	else
		changes_apply(&(struct changes){ .items = &change, .count = 1 },
			      &working_copy->root, 0, 0);
	return true;
}

static bool is_well_formed(const struct stored_change *stored, const struct share *share)
{
	for (size_t i = 0; i < stored->changes.count; i++) {
		const struct change *change = &stored->changes.items[i];

		if (value_is_volatile(change->after) ||
		    (stored->kind != STORED_DRAFT && change->kind != CHANGE_VALUE &&
		     path_compare(change->path, share->path) == 0) ||
		    (stored->kind != STORED_DRAFT && value_is_volatile(change->before)) ||
		    (change->after && !value_is_well_formed(change->after)) ||
		    (change->before && !value_is_well_formed(change->before)))
			return false;
	}
	return !stored->schema && stored_is_in(stored, share);
}

/* They are admitted when they are used. Until then, none is a reason to stop the share. */
static bool working_copy_store(struct working_copy *working_copy, const struct body *body,
			       struct error *error)
{
	const struct stored_edits *edits = &body->transaction->stored;
	CLEANUP(stored_edits_deinit) struct stored_edits mine = { 0 };

	for (size_t i = 0; i < edits->ended_count; i++)
		stored_list_remove(&working_copy->stored, edits->ended[i]);
	EACH_STORED(theirs, edits->added)
	{
		if (!is_well_formed(theirs->change, working_copy->share))
			return error_set(error, STATUS_INVALID_DATA,
					 "it has a %s that no host makes",
					 stored_kind_name(theirs->change->kind));

		CLEANUP(stored_change_release)
		struct stored_change *resealed =
			stored_change_reseal(theirs->change, &working_copy->keys->secrets,
					     working_copy->incoming->keyring);
		struct stored_item item = { .change = resealed };

		memcpy(item.host, *theirs->host ? theirs->host : body->host, sizeof(item.host));
		stored_list_put(&mine.added, item);
	}
	stored_edits_apply(&mine, &working_copy->stored, (struct stored_item){ 0 });
	return true;
}

static bool working_copy_body(struct working_copy *working_copy, const struct body *body,
			      struct error *error)
{
	const struct transaction *theirs = body->transaction;

	for (size_t i = 0; i < theirs->changes.count; i++)
		if (!working_copy_change(working_copy, theirs->schema, theirs->changes.items[i],
					 error))
			return false;
	return working_copy_store(working_copy, body, error);
}

struct volatile_search {
	struct working_copy *working_copy;
	struct changes unfit;
};

static bool find_unfit(void *context, const char *path, const struct key *key)
{
	struct volatile_search *search = context;
	const struct working_copy *working_copy = search->working_copy;
	struct definitions definitions = definitions_at(
		translation_schema(&working_copy->translation), working_copy->root, path);
	struct error unused;

	for (size_t i = 0; i < key->value_count; i++)
		if (value_is_volatile(key->values[i]) &&
		    !(definitions_admit(definitions, key->values[i], &unused) &&
		      value_fits(definitions, NULL, key->values[i], &widest_limits, &unused)))
			changes_add(&search->unfit,
				    (struct change){ .path = path, .before = key->values[i] });
	return true;
}

/* Our VOLATILE values are unknown to the other host, and must not block its definitions. */
static void drop_unfit_volatile_values(struct working_copy *working_copy)
{
	struct volatile_search search = { .working_copy = working_copy };

	tree_walk(tree_find(working_copy->root, working_copy->share->path),
		  working_copy->share->path, find_unfit, &search);
	changes_apply(&search.unfit, &working_copy->root, 0, 0);
	changes_deinit(&search.unfit);
}

static void list_changes(struct working_copy *working_copy, struct changes *changes)
{
	diff_trees(working_copy->incoming->after.tree, working_copy->root, changes);
	if (changes->redefines) {
		changes_deinit(changes);
		drop_unfit_volatile_values(working_copy);
		diff_trees(working_copy->incoming->after.tree, working_copy->root, changes);
	}
	for (size_t i = 0; i < working_copy->touches_and_moves.count; i++)
		if (tree_find(working_copy->root, working_copy->touches_and_moves.items[i].path))
			changes_add(changes, working_copy->touches_and_moves.items[i]);
}

static void list_stored_edits(const struct stored_list *before, const struct stored_list *after,
			      struct stored_edits *edits)
{
	if (before == after)
		return;
	EACH_STORED(item, before)
	if (!stored_list_find(after, item->change->id))
		stored_edits_end(edits, item->change->id);
	EACH_STORED(item, after)
	{
		const struct stored_item *old = stored_list_find(before, item->change->id);

		if (!old || old->change != item->change)
			stored_list_put(&edits->added, *item);
	}
}

static bool is_admitted(const struct working_copy *working_copy, const struct changes *changes,
			struct error *error)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	const struct incoming *incoming = working_copy->incoming;
	struct admission admission = {
		.before = &incoming->after,
		.changes = changes,
		.schema = working_copy->translation.grown,
		.after = working_copy->root,
		.tree_bytes = incoming->size,
		.policy = { incoming->limits, incoming->keyring, .origin = ORIGIN_HOST },
	};

	return admit(&admission, &problems) || problems_to_error(&problems, NULL, error);
}

void incoming_add(struct incoming *incoming, struct transaction *transaction)
{
	snapshot_apply(&incoming->after, transaction);
	incoming->size += (uint64_t)transaction->changes.growth;
	incoming->transactions = memory_extend(incoming->transactions, incoming->count,
					       sizeof(struct transaction *));
	incoming->transactions[incoming->count++] = transaction;
}

/* Makes the working copy the next transaction, which it takes. */
static bool working_copy_finish(struct working_copy *working_copy, struct transaction *transaction,
				const struct share *next, struct error *error)
{
	struct incoming *incoming = working_copy->incoming;

	list_changes(working_copy, &transaction->changes);
	if (!is_admitted(working_copy, &transaction->changes, error)) {
		transaction_unref(transaction);
		return false;
	}
	transaction->schema = working_copy->translation.grown
				      ? schema_ref(working_copy->translation.grown)
				      : NULL;
	list_stored_edits(incoming->after.stored, working_copy->stored, &transaction->stored);
	transaction->share = share_ref(next);
	incoming_add(incoming, transaction);
	return true;
}

/* A conflict would be taken for a fork, and freeze the share. This only stops it. */
static bool refuse_entry(const struct share_position *position, const char *host,
			 struct error *error)
{
	if (error->status == STATUS_CONFLICT)
		error->status = STATUS_INVALID_DATA;
	return error_prefix(error, "entry %" PRIu64 ", from %s: ", position->sequence,
			    *host ? host : "another host");
}

static bool follow_key_change(struct share_keys *keys, struct body *body,
			      const struct share_position *position, struct error *error)
{
	return body->transaction->route != ROUTE_REKEY ||
	       share_keys_change(keys, decode_number(&body->rest), position->sequence) ||
	       error_set(error, STATUS_WRONG_PASSWORD,
			 "it changes the share's key to one that this host lacks");
}

/* Each host has a number of its own for a trial. */
static void note_trial(const struct incoming *incoming, struct trial_note note,
		       struct transaction *transaction)
{
	const struct stored_item *item = stored_list_find(incoming->after.stored, note.id);

	note.number = item ? item->number : 0;
	stored_edits_note_trial(&transaction->stored, &note);
}

static bool take_entry(struct incoming *incoming, struct share *next, struct share_keys *keys,
		       struct span bytes, struct error *error)
{
	CLEANUP(body_deinit) struct body body = { 0 };
	CLEANUP(working_copy_deinit)
	struct working_copy working_copy = working_copy_begin(incoming, next, keys);

	if (!body_read(&body, bytes, error) || !working_copy_body(&working_copy, &body, error) ||
	    !follow_key_change(keys, &body, &next->position, error))
		return refuse_entry(&next->position, body.host, error);
	if (body.transaction->route == ROUTE_REKEY)
		share_keys_store(keys, next, incoming->keyring);

	struct transaction *transaction =
		transaction_new(ROUTE_SHARE, &body.transaction->author, body.transaction->message);

	transaction->host = memory_string(span_of(body.host));
	transaction->route_there =
		body.transaction->number == ROUTE_FOLDER ? ROUTE_FOLDER : body.transaction->route;
	stored_edits_name(&transaction->stored, body.transaction->stored.draft,
			  body.transaction->stored.proposer);
	note_trial(incoming, body.transaction->stored.trial, transaction);
	/* The note is of use only if its mark shows that the edit was this host's. */
	transaction->edit = (struct edit_note){ .mark = body.transaction->edit.serial,
						.version = body.transaction->edit.version,
						.applied = body.transaction->edit.applied };
	body.transaction->edit.applied = (struct changes){ 0 };
	return working_copy_finish(&working_copy, transaction, next, error) ||
	       refuse_entry(&next->position, body.host, error);
}

bool incoming_find_next(const struct share *share, struct span *bundle, struct share_position *next)
{
	for (struct span rest = *bundle, record; bundle_next(&rest, &record); *bundle = rest) {
		/* It is for entry_open to say what is wrong with it. */
		if (share_position_read(record, next) != POSITION_WHOLE)
			return true;
		if (!share_same_id(next, &share->position))
			return false;
		if (next->sequence > share->position.sequence)
			return next->sequence == share->position.sequence + 1;
	}
	return false;
}

/* An entry that extends our history shows that etcd has it, whatever it seemed before. */
static struct share *share_at(const struct share *share, const struct share_position *position)
{
	struct share *next = share_copy(share);

	next->position = *position;
	next->freeze = NOT_FROZEN;
	next->is_stale = false;
	return next;
}

bool incoming_entries(struct incoming *incoming, const struct share *share, struct span bundle,
		      struct error *error)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	CLEANUP(buffer_deinit) struct buffer body = { 0 };
	struct share_position position = share->position;

	if (!share_keys_open(&keys, share, incoming->keyring, error))
		return false;
	for (struct span record; bundle_next(&bundle, &record);) {
		if (!entry_open(&keys, record, &position, &body, error))
			return false;

		CLEANUP(share_release) struct share *next = share_at(share, &position);

		if (!take_entry(incoming, next, &keys, buffer_span(&body), error))
			return false;
		share = next; /* which its transaction keeps */
	}
	return true;
}

struct opened_snapshot {
	struct share_keys *keys;
	struct share_position position;
	struct buffer bytes;
	struct body body;
};

static void opened_snapshot_deinit(struct opened_snapshot *opened)
{
	buffer_deinit(&opened->bytes);
	body_deinit(&opened->body);
}

static bool open_snapshot(struct opened_snapshot *opened, struct span *bundle, struct error *error)
{
	struct span record = span_of("");

	bundle_next(bundle, &record);
	if (!head_read(record, "the snapshot", &opened->position, error) ||
	    !head_choose_key(opened->keys, record, "the snapshot", error) ||
	    !share_snapshot_open(opened->keys, record, &opened->position, &opened->bytes, error))
		return false;
	if (!body_read(&opened->body, buffer_span(&opened->bytes), error))
		return error_prefix(error, "the snapshot: ");
	share_keys_decode_past(opened->keys, &opened->body.rest);
	return true;
}

bool incoming_path(const struct share_keys *keys, struct span bundle, const struct limits *limits,
		   struct buffer *path, struct error *error)
{
	CLEANUP(share_keys_wipe) struct share_keys copy = *keys;
	CLEANUP(opened_snapshot_deinit) struct opened_snapshot opened = { .keys = &copy };

	return open_snapshot(&opened, &bundle, error) &&
	       path_resolve("/", opened.body.path, limits, path, error);
}

static bool is_consistent(const struct share_position *theirs, const struct share *share,
			  struct error *error)
{
	return (share_same_id(theirs, &share->position) &&
		(theirs->sequence != share->position.sequence ||
		 share_same_position(theirs, &share->position))) ||
	       error_set(error, STATUS_CONFLICT, "etcd has another history");
}

/* `share` is NULL if the host has no history to keep to. */
static bool working_copy_entries(struct working_copy *working_copy, struct opened_snapshot *opened,
				 struct span bundle, const struct share *share, struct error *error)
{
	struct span record;

	while (!share || is_consistent(&opened->position, share, error)) {
		CLEANUP(body_deinit) struct body body = { 0 };

		if (!bundle_next(&bundle, &record))
			return !share || opened->position.sequence >= share->position.sequence ||
			       error_set(error, STATUS_INVALID_DATA,
					 "the log in etcd ends at %" PRIu64
					 ", before this host's position",
					 opened->position.sequence);
		if (!entry_open(opened->keys, record, &opened->position, &opened->bytes, error)) {
			error->status = STATUS_INVALID_DATA; /* at odds with etcd's own snapshot */
			return false;
		}
		if (!body_read(&body, buffer_span(&opened->bytes), error) ||
		    !working_copy_body(working_copy, &body, error) ||
		    !follow_key_change(opened->keys, &body, &opened->position, error))
			return refuse_entry(&opened->position, body.host, error);
	}
	return false;
}

static bool keep_volatile_values(void *root, const char *path, const struct key *old)
{
	for (size_t i = 0; i < old->value_count; i++) {
		struct key *key = value_is_volatile(old->values[i]) ? tree_edit(root, path) : NULL;

		if (key && !key_slot(key, old->values[i]))
			key_set(key, old->values[i]);
	}
	return true;
}

bool change_replaces_data(const struct change *change)
{
	return change->kind == CHANGE_DELETE ||
	       (change->before && !value_is_volatile(change->before));
}

static bool replaces_data(const struct changes *changes)
{
	for (size_t i = 0; i < changes->count; i++)
		if (change_replaces_data(&changes->items[i]))
			return true;
	return false;
}

bool incoming_whole(struct incoming *incoming, const struct share *share, struct span bundle,
		    bool is_joining, struct error *error)
{
	CLEANUP(share_keys_wipe) struct share_keys keys = { 0 };
	CLEANUP(opened_snapshot_deinit) struct opened_snapshot opened = { .keys = &keys };
	CLEANUP(working_copy_deinit)
	struct working_copy working_copy = working_copy_begin(incoming, share, &keys);
	CLEANUP(key_release) struct key *empty = key_new(span_of(""));
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	const struct key *old = tree_find(incoming->after.tree, share->path);

	if (!share_keys_open(&keys, share, incoming->keyring, error) ||
	    !open_snapshot(&opened, &bundle, error))
		return false;
	tree_put(&working_copy.root, share->path, empty);
	EACH_STORED(item, incoming->after.stored)
	if (stored_is_in(item->change, share))
		stored_list_remove(&working_copy.stored, item->change->id);
	trials_give_way(&working_copy.stored, share, incoming->after.schema);
	working_copy.is_folding = true;
	if (!working_copy_body(&working_copy, &opened.body, error))
		return error_prefix(error, "the snapshot: ");
	if (!working_copy_entries(&working_copy, &opened, bundle, is_joining ? NULL : share,
				  error) ||
	    !deferred_values_translate(&working_copy.deferred, &working_copy.translation,
				       &working_copy.root, share->path, error))
		return false;
	if (old)
		tree_walk(old, share->path, keep_volatile_values, &working_copy.root);
	changes_deinit(&working_copy.touches_and_moves);
	buffer_printf(&message, "%s the share %s at position %" PRIu64,
		      is_joining ? "join" : "catch up with", share->name, opened.position.sequence);

	CLEANUP(share_release) struct share *next = share_at(share, &opened.position);

	share_keys_store(&keys, next, incoming->keyring);
	if (!working_copy_finish(&working_copy,
				 transaction_new(ROUTE_SHARE, incoming->self, message.data), next,
				 error))
		return false;
	incoming->replaces_data =
		replaces_data(&incoming->transactions[incoming->count - 1]->changes);
	return true;
}

void incoming_deinit(struct incoming *incoming)
{
	for (size_t i = 0; i < incoming->count; i++)
		transaction_unref(incoming->transactions[i]);
	free(incoming->transactions);
	snapshot_deinit(&incoming->after);
	*incoming = (struct incoming){ 0 };
}
