/*
 * The input is read as what the agent brings from etcd. Without the key that gets nowhere, so it is
 * also sealed, as a host with a fault might, and read as the body of an entry and of a snapshot.
 */
#include "daemon/model/schema/schema_text.h"
#include "daemon/server/rollout/standing.h"
#include "daemon/share/incoming.h"
#include "daemon/store/journal/codec.h"

#include "daemon/model/change/stored_plan.h"
#include "daemon/model/trial/undo.h"
#include <assert.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static const struct author author = { .user = "fuzzer" };
static struct keyring keyring;
static struct share_keys keys;
static struct share *share;
static struct snapshot memory;

static void set_up(void)
{
	CLEANUP(value_release) struct value *key = share_key_seal(&keyring, span_of("key"));
	struct error error;

	share = share_new(&(struct share){ .name = "shop", .key = key }, "/apps/shop");
	share_keys_open(&keys, share, &keyring, &error);
	memory = (struct snapshot){ .tree = key_new(span_of("")), .schema = schema_builtin() };
	tree_make(&memory.tree, "/apps/shop/prod");
	tree_make(&memory.tree, "/apps/blog");
}

static struct incoming begin(void)
{
	return (struct incoming){ &keyring, &default_limits, &author,
				  .after = snapshot_copy(&memory) };
}

static void check_stored(const struct stored_item *item, const struct snapshot *after)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(transaction_release)
	struct transaction *planned = transaction_new(ROUTE_API, &author, NULL);

	CLEANUP(snapshot_deinit) struct snapshot indexed = snapshot_copy(after);
	struct policy policy = { &default_limits, &keyring, .origin = ORIGIN_PAST };

	snapshot_index(&indexed, &keyring);
	if (item->change->kind == STORED_TRIAL)
		trial_plan_undo(planned, item, &indexed, &policy, &problems, &(struct error){ 0 });
	else
		key_unref(stored_change_plan(item, after, &keyring, planned, &problems));
	assert(stored_is_in(item->change, share) && !planned->schema);
	for (size_t i = 0; i < planned->changes.count; i++)
		assert(path_below(share->path, planned->changes.items[i].path));
}

/* Whatever is taken must stay inside the share, and must open again after a restart. */
static void check(const struct incoming *incoming)
{
	for (size_t i = 0; i < incoming->count; i++) {
		CLEANUP(buffer_deinit) struct buffer bytes = { 0 };
		const struct transaction *transaction = incoming->transactions[i];

		for (size_t j = 0; j < transaction->changes.count; j++)
			assert(path_below(share->path, transaction->changes.items[j].path));
		encode_transaction(&bytes, transaction, NULL);

		CLEANUP(transaction_release)
		struct transaction *copy =
			decode_transaction(&(struct decoder){ .rest = buffer_span(&bytes) });

		assert(copy && copy->changes.count == transaction->changes.count);
	}
	EACH_STORED(item, incoming->after.stored)
	check_stored(item, &incoming->after);
	assert(tree_find(incoming->after.tree, share->path));
}

static void read_bundle(struct span bundle)
{
	CLEANUP(incoming_deinit) struct incoming entries = begin(), whole = begin();
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct share_position next;
	struct span rest = bundle;
	struct error error;

	if (incoming_find_next(share, &rest, &next))
		incoming_entries(&entries, share, rest, &error);
	incoming_path(&keys, bundle, &default_limits, &path, &error);
	incoming_whole(&whole, share, bundle, true, &error);
	check(&entries);
	check(&whole);
}

static void read_as_bodies(struct span body)
{
	CLEANUP(buffer_deinit) struct buffer snapshot = { 0 }, entry = { 0 }, both = { 0 };
	struct share_position position = share->position;
	struct entry_box box = { 0 };

	entry_box_make(&box, &keys, &position, body);
	share_snapshot_write(&keys, &position, body, &snapshot);
	entry_write(&keys, &position, &box, &entry);
	buffer_deinit(&box.bytes);
	read_bundle(buffer_span(&entry));
	bundle_add(&both, buffer_span(&snapshot));
	buffer_append(&both, entry.data, entry.size);
	read_bundle(buffer_span(&both));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct span input = { (const char *)data, size };
	CLEANUP(buffer_deinit) struct buffer body = { 0 };
	struct host_report report;

	if (!share)
		set_up();
	read_bundle(input);
	read_as_bodies(input);
	host_report_open(&keys, input, &body, &report);
	host_report_decode(input, &report);
	standing_find(input, 1, &(struct standing){ 0 });
	return 0;
}
