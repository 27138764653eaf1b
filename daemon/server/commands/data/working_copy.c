/* Sets values in a write handle's working copy, and charges its user for them. */
#include "daemon/server/commands/data/working_copy.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/server/commands/arguments.h"
#include "daemon/server/commands/call_policy.h"
#include "daemon/server/commands/change/operations.h"

enum {
	MOST_SECRETS_NAMED = 5
};

bool working_copy_charge(struct call *call, struct handle *handle, uint64_t bytes)
{
	if (handle->bytes + bytes > call->limits->transaction_bytes)
		return transaction_refuse_size(call->limits, &call->error);
	/* A CHANGE holds its working copy only while it runs, which may be off the loop. */
	if (call->operations ? !session_may_hold(call->session, call->limits, handle->bytes + bytes,
						 &call->error)
			     : !session_charge(call->session, bytes, &call->error))
		return false;
	handle->bytes += bytes;
	return true;
}

bool working_copy_charge_path(struct call *call, const struct target *target)
{
	struct lineage lineage;

	lineage_find(&lineage, target->handle->root, target->path.data);

	size_t missing = path_depth(target->path.data) + 1 - lineage.count;

	return working_copy_charge(call, target->handle, missing * (KEY_BYTES + target->path.size));
}

bool working_copy_make_key(struct call *call, const struct target *target)
{
	operation_name_key(call, target->path.data, false);
	if (tree_find(target->handle->root, target->path.data))
		return true;
	if (!working_copy_charge_path(call, target))
		return false;
	tree_make(&target->handle->root, target->path.data);
	return true;
}

bool working_copy_note_copy(struct call *call)
{
	struct handle *handle = call->destination.handle;
	CLEANUP(changes_deinit) struct changes copies = { 0 };

	kinship_list_copy(&copies, call->target.root, call->target.path.data, handle->root,
			  call->destination.path.data);
	if (!working_copy_charge(call, handle, copies.bytes))
		return false;
	for (size_t i = 0; i < copies.count; i++)
		changes_add(&handle->copies, copies.items[i]);
	return true;
}

/* A note on a rename that came to nothing would only mislead. */
void working_copy_add_notes(struct call *call, const struct handle *handle)
{
	struct changes *changes = &call->commit.transaction->changes;
	const struct changes *notes = &handle->notes;
	struct changes *copies = &call->commit.transaction->copies;

	changes_deinit(copies);
	for (size_t i = 0; i < handle->copies.count; i++)
		changes_add(copies, handle->copies.items[i]);
	for (size_t i = 0; i < notes->count; i++) {
		const struct change *note = &notes->items[i];

		if (tree_find(handle->root, note->path) &&
		    (note->kind != CHANGE_RENAME || tree_find(call->snapshot->tree, note->from)) &&
		    (note->kind != CHANGE_RENAME || changes->count > 0))
			changes_add(changes, *note);
	}
}

bool working_copy_set(struct call *call, const struct target *target, const struct value *value)
{
	struct handle *handle = target->handle;
	const struct key *committed = tree_find(call->snapshot->tree, target->path.data);
	const struct value *current = key_slot(tree_find(handle->root, target->path.data), value);
	/* A value that the working copy itself set has been charged for. */
	uint64_t paid =
		committed && key_slot(committed, value) == current ? 0 : value_weight(current);

	operation_name_value(call, target->path.data, value->kind, value->id);
	call_note_value(call, &handle->written, target->path.data, value);
	if (!value_is_volatile(value))
		written_shares_add(&handle->written,
				   shares_containing(call->snapshot->shares, target->path.data));
	if (value_equal(current, value) &&
	    !(value_is_secret(value) && call_drafts_blindly(call, target->path.data)))
		return true;
	if (value_weight(value) > paid &&
	    !working_copy_charge(call, handle, value_weight(value) - paid))
		return false;
	key_set(tree_edit(&handle->root, target->path.data), value);
	return true;
}

bool working_copy_assign(struct call *call, const struct assignment *assignment)
{
	struct lineage lineage;

	lineage_find(&lineage, call->target.handle->root, call->target.path.data);
	if (!lineage.complete)
		return refuse_missing_key(call, call->target.path.data);

	CLEANUP(value_release) struct value *value = assignment_value(call, assignment, &lineage);

	return value && (call->operations || call_admit_value(call, &lineage, value)) &&
	       working_copy_set(call, &call->target, value);
}

struct working_copy_review {
	struct attachment attachment;
	uint64_t handle; /* by number, since it may be broken meanwhile */
	struct key *before, *after;
	struct changes changes;
	bool settles;
	uint64_t bytes; /* that settling has added */
	working_copy_reply *reply;
};

static struct working_copy_review *review_of(const struct call *call)
{
	return CONTAINER_OF(call->attachment, struct working_copy_review, attachment);
}

static void review_release(struct attachment *attachment)
{
	struct working_copy_review *review =
		CONTAINER_OF(attachment, struct working_copy_review, attachment);

	key_unref(review->before);
	key_unref(review->after);
	changes_deinit(&review->changes);
	free(review);
}

static bool list_changes(struct working_copy_review *review, uint64_t most_bytes)
{
	changes_deinit(&review->changes);
	return diff_keys(review->before, review->after, "/",
			 (struct diff_options){ .most_bytes = most_bytes }, &review->changes);
}

/* Room and shares are left to the commit, as for one value. */
static bool admit_and_reply(struct call *call)
{
	struct working_copy_review *review = review_of(call);
	struct snapshot before = { .tree = review->before,
				   .schema = call->snapshot->schema,
				   .known_secrets = call->snapshot->known_secrets };
	struct admission admission = { .before = &before,
				       .changes = &review->changes,
				       .after = review->after,
				       .policy = call_policy(call, ORIGIN_REQUEST) };

	return call_admit(call, &admission) &&
	       (review->reply ? review->reply(call, &review->changes) : call_ok(call));
}

static bool review_off_loop(struct call *call)
{
	struct working_copy_review *review = review_of(call);
	struct conversion conversion = call_conversion(call);

	if (review->settles)
		values_convert(&review->after, call->target.path.data, &conversion);

	bool passed = (list_changes(review, call->limits->transaction_bytes) ||
		       transaction_refuse_size(call->limits, &call->error)) &&
		      admit_and_reply(call);

	for (size_t i = 0; review->settles && i < review->changes.count; i++)
		review->bytes += value_weight(review->changes.items[i].after);
	changes_deinit(&review->changes);
	key_release(&review->before);
	return passed;
}

static bool keep_reviewed(struct call *call)
{
	struct working_copy_review *review = review_of(call);
	struct handle *handle = handle_find(call->session, review->handle);

	if (!handle)
		return call_fail(call, STATUS_INVALID_HANDLE, "the handle was closed meanwhile");
	if (!working_copy_charge(call, handle, review->bytes))
		return false;
	key_unref(handle->root);
	handle->root = key_ref(review->after);
	return true;
}

static bool keep_and_send(struct call *call)
{
	return keep_reviewed(call) && call_send_offloaded(call);
}

bool working_copy_review(struct call *call, struct handle *handle, const struct key *before,
			 bool settles, working_copy_reply *reply)
{
	if (call->operations)
		return true;

	struct working_copy_review *review = NEW(struct working_copy_review);

	*review = (struct working_copy_review){ .attachment = { review_release },
						.handle = handle->number,
						.before = key_ref(before),
						.after = handle->root,
						.settles = settles,
						.reply = reply };
	call->attachment = &review->attachment;
	handle->root = key_ref(before);
	if (list_changes(review, QUICK_CHANGE_BYTES) && !review->changes.redefines)
		return admit_and_reply(call) && keep_reviewed(call);
	return call_offload(call, WORKER_BULK, review_off_loop, keep_and_send);
}

bool working_copy_may_copy(struct call *call, const struct value *value, const char *from)
{
	return !(value->attributes & ATTRIBUTE_SECURE) || call_require(call, from, RIGHT_SECRETS);
}

bool copy_keeps_secrets(struct call *call, const struct key *before, const struct key *after,
			const char *path)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };
	CLEANUP(buffer_deinit) struct buffer names = { 0 };
	const struct key *destination = tree_find(before, path);
	size_t count = 0;

	if (!destination || !call_has(call, OPTION_KEEPSECRETS))
		return true;
	diff_keys(destination, tree_find(after, path), path, (struct diff_options){ 0 }, &changes);
	for (size_t i = 0; i < changes.count; i++) {
		const struct value *value = changes.items[i].after;

		if (!value_is_secret(value) || value->kind != VALUE_PROPERTY ||
		    ++count > MOST_SECRETS_NAMED)
			continue;
		buffer_printf(&names, "%s%s: ", count > 1 ? "; " : "", changes.items[i].path);
		value_print_name(call->snapshot->schema, value, &names);
	}
	if (count == 0)
		return true;
	call->broken_rule = RULE_SECRET;
	return call_fail(
		call, STATUS_INVALID_DATA,
		"this would give %.200s the secrets of its source (%.400s%s), which takes --force",
		path, buffer_string(&names), count > MOST_SECRETS_NAMED ? "; and more" : "");
}
