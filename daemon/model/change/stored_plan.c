/*
 * A stored change keeps the ids of the host and the day that made it, with the definitions that
 * explain them. They are mapped by name only when it is used. So one that waits adds nothing to any
 * host's schema, and cannot stop a share.
 */
#include "daemon/model/change/stored_plan.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/applied.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/change/share_schema.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/schema_merge.h"
#include "daemon/model/schema/value_text.h"

#include "daemon/model/secret/secrecy.h"
#include <sodium.h>

#define SINCE " since the draft was stored"
#define REDEFINED "it has been redefined" SINCE

static bool can_be_stored(const struct transaction *transaction, const struct schema *schema,
			  enum stored_kind kind, struct error *error)
{
	for (size_t i = 0; i < transaction->changes.count; i++) {
		CLEANUP(buffer_deinit) struct buffer name = { 0 };
		const struct change *change = &transaction->changes.items[i];

		if (!value_is_volatile(change->after))
			continue;
		value_print_name(transaction->schema ? transaction->schema : schema, change->after,
				 &name);
		return error_set(error, STATUS_INVALID_DATA,
				 "%s: %s is VOLATILE and never reaches the disk, so it cannot be "
				 "in a %s",
				 change->path, buffer_string(&name), stored_kind_name(kind));
	}
	return true;
}

struct stored_change *stored_change_take(struct transaction *transaction,
					 const struct snapshot *before, enum stored_kind kind,
					 struct error *error)
{
	struct share_reach reach;

	if (!can_be_stored(transaction, before->schema, kind, error) ||
	    !shares_admit(before->shares, &transaction->changes, transaction->schema, &reach,
			  error))
		return NULL;

	struct stored_change *stored = stored_change_new();

	randombytes_buf(&stored->id, sizeof(stored->id));
	stored->kind = kind;
	if (reach.share)
		memcpy(stored->share, reach.share->name, SHARE_NAME_BYTES);
	stored->author = transaction->author;
	stored->route = transaction->route;
	stored->message = transaction->message;
	stored->changes = transaction->changes;
	stored->schema = transaction->schema;
	stored->confirmed = key_ref(transaction->confirmed);
	transaction->message = NULL;
	transaction->changes = (struct changes){ 0 };
	transaction->schema = NULL;
	stored->definitions = stored->schema ? schema_ref(before->schema) : schema_new();
	for (size_t i = 0; !stored->schema && i < stored->changes.count; i++)
		schema_add_used(stored->definitions, before->schema,
				change_value(&stored->changes.items[i]));
	stored_change_find_path(stored);
	return stored;
}

struct replay {
	const struct stored_change *stored;
	const struct snapshot *before;
	const struct schema *schema; /* after */
	struct key *root;
	struct problems *problems;
};

static void mark_as_conflict(struct problem *problem)
{
	if (!problem)
		return;
	problem->status = STATUS_CONFLICT;
	problem->rule = RULE_CONDITION;
}

/* `value` is one of the stored change's, or NULL. */
static void refuse(struct replay *replay, const char *path, const struct value *value,
		   const char *why)
{
	const struct stored_change *stored = replay->stored;

	mark_as_conflict(value_report(replay->problems, SEVERITY_ERROR,
				      stored->schema ? stored->schema : stored->definitions, path,
				      value, why));
}

static bool keeps_meaning(const struct replay *replay, const struct value *theirs,
			  const struct value *mine)
{
	const struct property *property =
		theirs && value_is_global(theirs) ? stored_property(replay->stored, theirs) : NULL;
	struct error unused;

	return !property ||
	       share_schema_agrees(replay->schema, schema_property(replay->schema, mine->id),
				   property, &unused);
}

static void apply(struct replay *replay, struct change change)
{
	changes_apply(&(struct changes){ .items = &change, .count = 1 }, &replay->root, 0, 0);
}

/* One in conflict is applied too, or its key would be reported again if that is to be removed. */
static void replay_value(struct replay *replay, const struct change *theirs)
{
	const struct key *key = tree_find(replay->root, theirs->path);
	const struct value *named = change_value(theirs);
	CLEANUP(value_release)
	struct value *before = stored_value_in(replay->stored, replay->schema, theirs->before);
	CLEANUP(value_release)
	struct value *after = stored_value_in(replay->stored, replay->schema, theirs->after);
	struct change mine = { .path = theirs->path, .before = before, .after = after };

	if (!key) {
		refuse(replay, theirs->path, named, "its key has been removed or moved" SINCE);
		return;
	}
	if (!before != !theirs->before || !after != !theirs->after) {
		refuse(replay, theirs->path, named,
		       "this host does not define it as the draft does");
		return;
	}

	const struct value *present = key_slot(key, change_value(&mine));

	if (!keeps_meaning(replay, theirs->after, after))
		refuse(replay, theirs->path, named, REDEFINED);
	else if (value_is_volatile(before) ? present && !value_is_volatile(present)
					   : !value_equal(present, before))
		refuse(replay, theirs->path, named, "it has changed" SINCE);
	apply(replay, mine);
}

static void replay_removal(struct replay *replay, const struct change *change)
{
	const struct key *key = tree_find(replay->root, change->path);

	for (size_t i = 0; key && i < key->value_count; i++)
		if (!value_is_volatile(key->values[i]))
			mark_as_conflict(value_report(replay->problems, SEVERITY_ERROR,
						      replay->schema, change->path, key->values[i],
						      "it has been set" SINCE
						      ", and would be removed with its key"));
	if (!key || key_child_count(key) > 0)
		refuse(replay, change->path, NULL,
		       key ? "a key has been added below it" SINCE ", and would be removed with it"
			   : "it has been removed or moved" SINCE);
	apply(replay, *change);
}

/* A key that someone has added meanwhile is no obstacle, unless its values are. */
static void replay_addition(struct replay *replay, const struct change *change)
{
	if (!tree_find(replay->root, change->path) &&
	    !change_apply_if_possible(change, &replay->root))
		refuse(replay, change->path, NULL, "the key above has been removed or moved" SINCE);
}

static void replay_change(struct replay *replay, const struct change *change)
{
	switch (change->kind) {
	case CHANGE_VALUE:
		replay_value(replay, change);
		break;
	case CHANGE_ADD:
		replay_addition(replay, change);
		break;
	case CHANGE_DELETE:
		replay_removal(replay, change);
		break;
	case CHANGE_RENAME:
	case CHANGE_TOUCH:
		if (!change_apply_if_possible(change, &replay->root))
			refuse(replay, change->path, NULL, "it has been removed or moved" SINCE);
		break;
	}
}

/* A copy of a scope brings its own definitions, and would publish what is a secret at its source.
 */
static bool has_turned_secret(const struct snapshot *today, const char *path,
			      const struct value *value, uint64_t since)
{
	return !value_is_secret(value) && kinship_turned_anywhere(&today->kinship, value) > since &&
	       secrecy_covers(today, path, value, since);
}

/* Admission would refuse most of these too, but might quote a text that is a secret by now. */
static void check_definitions(struct replay *replay, uint64_t since)
{
	const struct changes *changes = &replay->stored->changes;
	struct error unused;

	for (size_t i = 0; i < changes->count; i++) {
		const struct change *change = &changes->items[i];
		CLEANUP(value_release)
		struct value *value =
			stored_value_in(replay->stored, replay->schema, change->after);

		if (value && value->kind == VALUE_PROPERTY &&
		    (has_turned_secret(replay->before, change->path, value, since) ||
		     !definitions_admit(definitions_at(replay->schema, replay->root, change->path),
					value, &unused)))
			refuse(replay, change->path, change->after, REDEFINED);
	}
}

/* All that a folder's transaction changes is the folder's, for the next apply to replace. */
static void refuse_converted_drift(struct replay *replay, const struct key *unconverted)
{
	CLEANUP(changes_deinit) struct changes converted = { 0 };

	diff_trees(unconverted, replay->root, &converted);
	for (size_t i = 0; i < converted.count; i++) {
		const struct change *change = &converted.items[i];

		if (!change_overwrites_drift(replay->before->applied, change))
			continue;
		/* The key may be one that the caller cannot read. */
		refuse(replay, replay->stored->path, change_value(change),
		       "drift: it has been set" SINCE ", and the draft redefines it");
		return;
	}
}

void values_follow_definitions(struct key **root, const struct changes *changes,
			       const struct conversion *conversion)
{
	const char *converted = NULL;

	for (size_t i = 0; changes->redefines && i < changes->count; i++)
		if (change_is_definition(&changes->items[i]) &&
		    changes->items[i].path != converted && tree_find(*root, changes->items[i].path))
			values_convert(root, converted = changes->items[i].path, conversion);
}

/* Values that were set meanwhile follow new definitions, as the stored ones have. */
static void convert_later_values(struct replay *replay, const struct keyring *keyring)
{
	struct conversion conversion = { replay->schema, keyring, .may_unseal = false };
	CLEANUP(key_release) struct key *unconverted = key_ref(replay->root);

	values_follow_definitions(&replay->root, &replay->stored->changes, &conversion);
	conversion.old_schema = replay->before->schema;
	if (replay->stored->schema)
		values_convert(&replay->root, "/", &conversion);
	if (replay->stored->route == ROUTE_FOLDER)
		refuse_converted_drift(replay, unconverted);
}

static bool is_new_with_free_id(const struct stored_change *stored, const struct schema *present,
				const struct property *property)
{
	struct span name = span_of(property->name);

	return property->id >= FIRST_OWN_ID && !schema_property_called(stored->definitions, name) &&
	       !schema_property_called(present, name);
}

static bool has_lost_ids(const struct stored_change *stored, const struct schema *present)
{
	const struct property *property;
	const struct flag *flag = NULL;

	for (size_t i = 0; (property = schema_property_at(stored->schema, i)); i++)
		if (is_new_with_free_id(stored, present, property) &&
		    (schema_property(present, property->id) ||
		     schema_flag_word(present, property->id, &flag)))
			return true;
	return false;
}

/*
 * A later definition takes the same free id as a stored one. So the stored ones get new ids in
 * `mine`, and `base` has them too, for the merge to take them as settled.
 */
static void renumber(const struct stored_change *stored, const struct snapshot *before,
		     struct schema *base, struct schema *mine)
{
	const struct property *theirs;
	uint32_t next_id = 0;
	struct error unused;

	for (size_t i = 0; (theirs = schema_property_at(stored->schema, i)); i++) {
		if (!is_new_with_free_id(stored, before->schema, theirs))
			continue;

		struct flag flags[SCHEMA_MOST_FLAGS];
		struct property renumbered = *theirs;

		renumbered.id = free_id_take(&next_id, mine, before->tree);
		renumbered.flags = flags;
		for (size_t j = 0; j < theirs->flag_count; j++) {
			flags[j] = theirs->flags[j];
			flags[j].id = free_id_take(&next_id, mine, before->tree);
		}
		if (schema_put_property(mine, &renumbered, &unused))
			schema_put_property(base, theirs, &unused);
	}
}

static struct schema *merge_schema(const struct stored_change *stored,
				   const struct snapshot *before, struct problems *problems)
{
	if (!stored->schema)
		return schema_ref(before->schema);

	CLEANUP(schema_release) struct schema *base = schema_copy(stored->definitions);
	CLEANUP(schema_release) struct schema *mine = schema_copy(before->schema);
	size_t first = problems->count;

	if (has_lost_ids(stored, mine))
		renumber(stored, before, base, mine);

	struct schema *merged = schema_merge(base, mine, stored->schema, problems);

	for (size_t i = first; i < problems->count; i++)
		mark_as_conflict(&problems->items[i]);
	return merged;
}

struct key *stored_change_plan(const struct stored_item *item, const struct snapshot *before,
			       const struct keyring *keyring, struct transaction *transaction,
			       struct problems *problems)
{
	const struct stored_change *stored = item->change;
	size_t errors = problems->errors;
	CLEANUP(schema_release)
	struct schema *schema = merge_schema(stored, before, problems);
	struct replay replay = { stored, before, schema, key_ref(before->tree), problems };

	for (size_t i = 0; i < stored->changes.count; i++)
		replay_change(&replay, &stored->changes.items[i]);
	if (problems->errors == errors)
		check_definitions(&replay, item->number);
	if (problems->errors == errors)
		convert_later_values(&replay, keyring);
	if (problems->errors > errors) {
		key_unref(replay.root);
		return NULL;
	}
	diff_trees(before->tree, replay.root, &transaction->changes);
	for (size_t i = 0; i < stored->changes.count; i++)
		if (change_is_missed_by_diff(&stored->changes.items[i]))
			changes_add(&transaction->changes, stored->changes.items[i]);
	if (!schema_equal(schema, before->schema))
		transaction->schema = schema_ref(schema);
	return replay.root;
}

bool stored_change_preview(uint64_t id, const struct snapshot *before,
			   const struct keyring *keyring, struct transaction *transaction,
			   struct snapshot *after, struct problems *problems)
{
	const struct stored_item *item = stored_list_find(before->stored, id);
	const struct schema *schema = before->schema;

	if (!item) {
		problems_add(problems, SEVERITY_ERROR, (struct place){ 0 }, STORED_IS_GONE);
		return false;
	}

	CLEANUP(key_release)
	struct key *root = stored_change_plan(item, before, keyring, transaction, problems);

	if (!root)
		return false;
	transaction_stamp(transaction, before->number, item->arrival, &schema);
	*after = snapshot_copy(before);
	snapshot_apply(after, transaction);
	return true;
}
