/* The committed state at one moment. Copying one costs a few references. */
#pragma once

#include "daemon/model/change/transaction.h"
#include "daemon/model/secret/kinship.h"

struct keyring;

struct snapshot {
	struct key *tree;
	struct schema *schema;
	struct shares *shares;
	struct stored_list *stored;
	struct key *known_secrets; /* see known_secrets.h */
	struct key *applied;	   /* see applied.h */
	struct kinship kinship;
	uint64_t number;
	uint64_t file_number;	/* the last change that MetaBase.xml has to reflect */
	uint64_t schema_number; /* the last change of the schema or of a scope's definitions */

	/* See uses.h. Both are NULL until snapshot_index; the second opens secret references. */
	struct key *uses;
	const struct keyring *keyring;
};

struct snapshot snapshot_copy(const struct snapshot *snapshot);
void snapshot_deinit(struct snapshot *snapshot);
/* From then on, snapshot_apply keeps the index. */
void snapshot_index(struct snapshot *snapshot, const struct keyring *keyring);
void snapshot_apply(struct snapshot *snapshot, const struct transaction *transaction);

/* stored_edits_admit, for a transaction that is to follow the snapshot. */
bool snapshot_admit_stored(const struct snapshot *snapshot, const struct transaction *transaction,
			   const struct share **home, struct error *error);

/* Whether the subtree differs, or what it inherits. `after` was made from `before`. */
bool view_differs(const struct snapshot *before, const struct snapshot *after, const char *path);
/* The same for the key alone. */
bool key_view_differs(const struct snapshot *before, const struct snapshot *after,
		      const char *path);

/* The properties of /LM that steer the daemon itself. */
struct settings {
	bool live_editing;
	bool history, history_forced; /* it cannot be off while live editing is on */
	uint32_t most_history_files, most_error_files;
};

struct settings snapshot_settings(const struct snapshot *snapshot);
