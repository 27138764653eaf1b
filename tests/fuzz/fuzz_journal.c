/* The input is read as a segment, as the content of a frame, and as a checkpoint's state. */
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/scope.h"
#include "daemon/store/journal/codec.h"
#include "daemon/store/journal/framing.h"
#include "daemon/xml/definition_tag.h"

#include "daemon/model/change/stored_plan.h"
#include "daemon/model/trial/undo.h"
#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static bool check_scope(void *context, const char *path, const struct key *scope)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct property property;

	(void)context, (void)path;
	for (size_t i = scope_definition_count(scope); i > 0; i--) {
		const struct value *definition = scope->values[scope->value_count - i];
		bool unpacks = definition_unpack(definition, &property);

		assert(unpacks);
		scope_has_twin(scope, property.name);
		definition_print(definition, &text);
		definition_tag_print(definition, &text);
	}
	return true;
}

/* Whatever a journal can build, a checkpoint must be able to hold. */
static void check_tree(const struct key *tree)
{
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	encode_tree(&bytes, tree, NULL);

	CLEANUP(key_release)
	struct key *copy = decode_tree(&(struct decoder){ .rest = buffer_span(&bytes) });

	assert(copy && trees_equal(tree, copy));
	scopes_walk(copy, "/", check_scope, NULL);
}

/* What an undo hands on must leave trials that a checkpoint can hold. */
static void check_amended(const struct stored_list *list, const struct stored_edits *edits)
{
	CLEANUP(stored_list_release) struct stored_list *amended = stored_list_ref(list);
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	stored_edits_apply(edits, &amended, (struct stored_item){ 0 });
	encode_stored_list(&bytes, amended, NULL);

	struct decoder decoder = { .rest = buffer_span(&bytes) };

	stored_list_release(&(struct stored_list *){ decode_stored_list(&decoder) });
	assert(!decoder.failed);
}

/* The same for stored changes, each of which must also bear being planned against any tree. */
static void check_stored(const struct stored_list *list, struct key *tree)
{
	static const struct keyring keyring;
	CLEANUP(buffer_deinit) struct buffer bytes = { 0 };

	encode_stored_list(&bytes, list, NULL);

	struct decoder decoder = { .rest = buffer_span(&bytes) };
	CLEANUP(stored_list_release) struct stored_list *copy = decode_stored_list(&decoder);

	assert(!decoder.failed && (copy ? copy->count : 0) == (list ? list->count : 0));
	EACH_STORED(item, copy)
	{
		CLEANUP(problems_deinit) struct problems problems = { 0 };
		CLEANUP(transaction_release)
		struct transaction *planned =
			transaction_new(ROUTE_API, &item->change->author, NULL);
		struct snapshot before = { .tree = tree,
					   .schema = item->change->definitions,
					   .stored = copy };
		struct policy policy = { &default_limits, &keyring, .origin = ORIGIN_PAST };

		if (item->change->kind != STORED_TRIAL) {
			key_unref(stored_change_plan(item, &before, &keyring, planned, &problems));
			continue;
		}
		snapshot_index(&before, &keyring);
		trial_plan_undo(planned, item, &before, &policy, &problems, &(struct error){ 0 });
		key_unref(before.uses);
		check_amended(list, &planned->stored);
	}
}

static void apply_all(struct decoder *decoder, struct key **tree)
{
	CLEANUP(stored_list_release) struct stored_list *stored = NULL;

	while (decoder->rest.size > 0) {
		CLEANUP(transaction_release)
		struct transaction *transaction = decode_transaction(decoder);

		if (transaction) {
			changes_apply(&transaction->changes, tree, transaction->number, 0);
			changes_apply(&transaction->edit.applied, tree, 0, 0);
			stored_edits_apply(&transaction->stored, &stored,
					   (struct stored_item){ .arrival = transaction->time });
		}
	}
	check_tree(*tree);
	check_stored(stored, *tree);
}

static size_t read_segment(struct span bytes)
{
	CLEANUP(key_release) struct key *tree = key_new(span_of(""));
	struct segment_reader reader;
	struct frame frame;
	size_t frames = 0;

	segment_open(&reader, bytes);
	for (; segment_next(&reader, &frame); frames++)
		apply_all(&frame.transactions, &tree);
	segment_is_torn(&reader);
	assert(reader.end <= bytes.size);
	return frames;
}

static void read_as_frame(struct span content)
{
	CLEANUP(buffer_deinit) struct buffer segment = { 0 };
	CLEANUP(buffer_deinit) struct buffer frame = { 0 };

	segment_begin(&segment, 1);
	frame_begin(&frame, 0);
	buffer_append(&frame, content.data, content.size);
	frame_end(&frame, 1);
	buffer_append(&segment, frame.data, frame.size);

	size_t frames = read_segment(buffer_span(&segment));

	assert(frames == 1);
}

static void read_as_checkpoint(struct span content)
{
	struct decoder decoder = { .rest = content };
	schema_unref(decode_schema(&decoder));
	CLEANUP(key_release) struct key *tree = decode_tree(&decoder);

	assert(!decoder.failed || !tree);
	stored_list_release(&(struct stored_list *){
		decode_stored_list(&(struct decoder){ .rest = decoder.rest }) });
	shares_unref(decode_shares(&(struct decoder){ .rest = decoder.rest }));
	if (tree)
		apply_all(&decoder, &tree);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct span input = { (const char *)data, size };

	read_segment(input);
	read_as_frame(input);
	read_as_checkpoint(input);
	return 0;
}
