/*
 * The results that a transaction changes, as a change set in the order of the tree. Caches, the
 * feed and guards take these as they take its other changes, and each is inherited like one: it
 * holds for its key and those below, down to the next for that property. An entry is one of
 *
 * - a result that changes, though the key has no change of that property;
 * - with `implied`, the results for a change that sets or removes a reference;
 * - a *shadow*, with a null on both sides: the change from above does not reach this key;
 * - a touch of the root, alone, if there are too many to list.
 *
 * A secret result is sealed. `from` has the sources, as resolve.h lists them.
 */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/model/reference/resolve.h"

enum {
	RESULTS_MOST_WORK = 20000000 /* of one transaction, as a resolver counts it */
};

/* One property at one key, on one side of the transaction. */
struct result_side {
	const struct value *reference; /* in force, or NULL */
	struct resolution resolution;
};

struct result {
	const struct value *use; /* has its id and name */
	struct result_side before, after;
	const struct result *above; /* at the parent, if that may have changed too */
};

struct result_search {
	const struct snapshot *before;
	const struct changes *changes;
	const struct schema *schema; /* the new one, or NULL */
	const struct keyring *keyring;
	const struct limits *limits;

	/* NULL, or sees each result that may have changed. Until it returns, these describe it. */
	void (*judge)(struct result_search *search, const struct result *result);
	struct resolver old, new;
	struct lineage old_lineage, new_lineage;
	struct buffer path;
};

/* Replaces `results`. False if there were too many. The work grows with the dependents. */
bool results_find(struct result_search *search, struct changes *results);

/* The same for a transaction that is about to be applied, and that nobody can refuse. */
void results_of(const struct transaction *transaction, const struct snapshot *before,
		const struct keyring *keyring, const struct limits *limits,
		struct changes *results);

/* Has the judge see what a change to that name could reach, with both sides as they are. */
bool results_visit_uses(struct result_search *search, const char *path, const char *name);
/* The same for all references, at each key where one is in force. */
bool results_visit_all(struct result_search *search);

static inline bool result_is_shadow(const struct change *result)
{
	return value_is_null(result->before);
}

static inline bool results_are_unlisted(const struct changes *results)
{
	return results->count > 0 && results->items->kind == CHANGE_TOUCH;
}

/* The entry for that very key and property, or NULL. */
const struct change *results_entry(const struct changes *results, const char *path, uint32_t id);

/* Visits, in order, those that are in force at the path, and with `subtree` those below it too. */
typedef bool result_visitor(void *context, const struct change *result);
bool results_each(const struct changes *results, const char *path, bool subtree,
		  result_visitor *visit, void *context);
bool results_reach(const struct changes *results, const char *path, bool subtree);

/* The rights that someone has on all the sources of an entry. RIGHT_SECRETS is for its secrets. */
unsigned result_rights(const struct change *result, const struct requester *requester);
