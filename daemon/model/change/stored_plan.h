/* From a planned transaction to a stored change, and back. It does no I/O, and suits any thread. */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/model/schema/convert.h"

/*
 * Takes the changes and the schema out of a transaction that was admitted against `before`. The
 * caller gives the result any name, a time and a duration. NULL if they cannot be stored.
 */
struct stored_change *stored_change_take(struct transaction *transaction,
					 const struct snapshot *before, enum stored_kind kind,
					 struct error *error);

/*
 * Gives the tree with the stored change applied, and the transaction the changes and the schema
 * that lead there. Those have yet to be admitted. NULL if anything that it changes has changed
 * since: `problems` then has an error for each, none of which quotes a value.
 */
struct key *stored_change_plan(const struct stored_item *item, const struct snapshot *before,
			       const struct keyring *keyring, struct transaction *transaction,
			       struct problems *problems);

/*
 * The same for the stored change with that id, but gives all that a reader would see, under the
 * present change number. False if it is in conflict, or gone.
 */
bool stored_change_preview(uint64_t id, const struct snapshot *before,
			   const struct keyring *keyring, struct transaction *transaction,
			   struct snapshot *after, struct problems *problems);

/* Converts the values of each scope whose definitions are among the changes. */
void values_follow_definitions(struct key **root, const struct changes *changes,
			       const struct conversion *conversion);
