/* Copies, advances and reads snapshots. */
#include "daemon/model/change/snapshot.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/applied.h"
#include "daemon/model/reference/uses.h"
#include "daemon/model/schema/inheritance.h"
#include "daemon/model/schema/scope.h"
#include "daemon/model/secret/known_secrets.h"
#include "daemon/model/trial/slots.h"
#include <stdio.h>

enum {
	ID_MAX_ERROR_FILES = 9988,
	ID_MAX_HISTORY_FILES = 9995,
	ID_ENABLE_HISTORY = 9996,
	ID_ENABLE_EDIT_WHILE_RUNNING = 9998,
};

struct snapshot snapshot_copy(const struct snapshot *snapshot)
{
	key_ref(snapshot->tree);
	schema_ref(snapshot->schema);
	shares_ref(snapshot->shares);
	stored_list_ref(snapshot->stored);
	key_ref(snapshot->known_secrets);
	key_ref(snapshot->applied);
	key_ref(snapshot->kinship.places);
	key_ref(snapshot->kinship.families);
	key_ref(snapshot->uses);
	return *snapshot;
}

void snapshot_deinit(struct snapshot *snapshot)
{
	key_unref(snapshot->tree);
	schema_unref(snapshot->schema);
	shares_unref(snapshot->shares);
	stored_list_release(&snapshot->stored);
	key_unref(snapshot->known_secrets);
	key_unref(snapshot->applied);
	key_unref(snapshot->kinship.places);
	key_unref(snapshot->kinship.families);
	key_unref(snapshot->uses);
	*snapshot = (struct snapshot){ 0 };
}

void snapshot_index(struct snapshot *snapshot, const struct keyring *keyring)
{
	key_unref(snapshot->uses);
	snapshot->uses = uses_find(snapshot->tree, keyring);
	snapshot->keyring = keyring;
}

static void apply_stored_edits(struct snapshot *snapshot, const struct transaction *transaction)
{
	CLEANUP(key_release)
	struct key *dependents = transaction->stored.trial.step == TRIAL_BEGINS
					 ? trial_dependents(&transaction->results)
					 : NULL;
	struct stored_item arrival = { .number = transaction->number,
				       .arrival = transaction->time,
				       .dependents = dependents };

	snprintf(arrival.host, sizeof(arrival.host), "%s",
		 transaction->host ? transaction->host : "");
	stored_edits_apply(&transaction->stored, &snapshot->stored, arrival);
}

void snapshot_apply(struct snapshot *snapshot, const struct transaction *transaction)
{
	changes_apply(&transaction->changes, &snapshot->tree, transaction->number,
		      transaction->time);
	if (snapshot->uses)
		uses_update(&snapshot->uses, &transaction->changes, snapshot->keyring);
	snapshot->number = transaction->number;
	if (transaction_reaches_file(transaction))
		snapshot->file_number = transaction->number;
	if (transaction->schema) {
		schema_unref(snapshot->schema);
		snapshot->schema = schema_ref(transaction->schema);
	}
	if (transaction->schema || transaction->changes.redefines)
		snapshot->schema_number = transaction->number;
	known_secrets_update(&snapshot->known_secrets, &transaction->changes);
	kinship_update(&snapshot->kinship, snapshot->tree, snapshot->schema, transaction);
	if (transaction->share)
		shares_update(&snapshot->shares, transaction->share);

	CLEANUP(stored_list_release)
	struct stored_list *earlier = transaction->stored.trial.step != TRIAL_NONE
					      ? stored_list_ref(snapshot->stored)
					      : NULL;

	if (stored_edits_exist(&transaction->stored))
		apply_stored_edits(snapshot, transaction);
	applied_update(&snapshot->applied, transaction,
		       (struct trial_lists){ earlier, snapshot->stored, snapshot->schema });
}

bool snapshot_admit_stored(const struct snapshot *snapshot, const struct transaction *transaction,
			   const struct share **home, struct error *error)
{
	return stored_edits_admit(&transaction->stored, &transaction->changes, snapshot->stored,
				  snapshot->shares, home, error);
}

static uint32_t setting(const struct key *computer, uint32_t id, uint32_t absent)
{
	const struct value *value = computer ? key_property(computer, id) : NULL;

	return value && value->form == FORM_PLAIN && data_type_is_number(value->type)
		       ? value_dword(value)
		       : absent;
}

struct settings snapshot_settings(const struct snapshot *snapshot)
{
	const struct key *computer = tree_find(snapshot->tree, "/LM");
	bool live = setting(computer, ID_ENABLE_EDIT_WHILE_RUNNING, 0);
	bool history = setting(computer, ID_ENABLE_HISTORY, 1);

	return (struct settings){
		.live_editing = live,
		.history = history || live,
		.history_forced = live && !history,
		.most_history_files = setting(computer, ID_MAX_HISTORY_FILES, 10),
		.most_error_files = setting(computer, ID_MAX_ERROR_FILES, 10),
	};
}

/* Its own and inherited values, and the definitions that give it defaults. */
static struct key *in_force(const struct key *root, const char *path)
{
	struct key *values = key_new(span_of(""));
	struct lineage lineage;

	lineage_find(&lineage, root, path);
	lineage_gather(&lineage, values);
	scope_share(values, scope_of(&lineage, NULL));
	return values;
}

bool key_view_differs(const struct snapshot *before, const struct snapshot *after, const char *path)
{
	const struct key *was = tree_find(before->tree, path), *is = tree_find(after->tree, path);

	if (before->schema != after->schema || !was != !is || (was && !key_same_values(was, is)))
		return true;

	CLEANUP(key_release) struct key *old = in_force(before->tree, path);
	CLEANUP(key_release) struct key *new = in_force(after->tree, path);

	return !key_same_values(old, new);
}

bool view_differs(const struct snapshot *before, const struct snapshot *after, const char *path)
{
	return tree_find(before->tree, path) != tree_find(after->tree, path) ||
	       key_view_differs(before, after, path);
}
