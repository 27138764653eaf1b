/*
 * The operations of a CHANGE while they run. Each is an ordinary request, run on a working copy
 * that no client can reach, with its judging put off until the whole is admitted.
 */
#pragma once

#include "daemon/server/call.h"

struct operations {
	struct call *call;	     /* the CHANGE */
	struct handle *working_copy; /* on the root */
	struct snapshot state;	     /* memory, but with the global definitions so far */
	size_t number;		     /* of the one that is running, from 1 */
	struct problems problems;

	/*
	 * What they have named, which PRUNE spares and problems are traced to. A key's `changed`,
	 * and the data of each value, is the number of the last to name it. A global definition is
	 * on the root. A key is `implied` if all below it is named too. NULL if they are not
	 * traced.
	 */
	struct key *named;
	struct key *renamed; /* NULL, or what RENAMEDATA has made, as drift.c keeps it */
	struct key **reads;  /* see plan_reads */

	/* `changed` if redefined, `implied` until the values have followed. `time` counts names. */
	struct key *scopes;
	uint32_t next_id;	       /* for free_id_take */
	struct schema *settled_schema; /* that the values have followed */
	bool is_unsettled;

	struct pruning {
		char *path;
		enum {
			PRUNE_KEYS,
			PRUNE_SETTINGS,
			PRUNE_VALUES,
			PRUNE_DEFINITIONS
		} kind;
		size_t number;
	} * prunings;
	size_t pruning_count;

	bool is_folder, overwrites; /* see drift.c */

	/* The keys that the log must show no change to: see conditions.c. NULL for none. */
	struct key *watched;
	uint64_t watched_since;
};

void operations_init(struct operations *operations, struct call *call);
void operations_deinit(struct operations *operations);

/* For the commands. Those that take a call do nothing if it is no operation. */
void operation_name_key(struct call *call, const char *path, bool with_subtree);
void operation_name_value(struct call *call, const char *path, enum value_kind kind, uint32_t id);
void operation_spare_value(struct call *call, const char *path, uint32_t id); /* named, not read */
void operation_read_value(struct call *call, const char *path, uint32_t id);  /* the reverse */
bool operation_only_spared(const struct value *named);
void operation_note_redefinition(struct call *call, const char *path);
void operations_report(struct operations *operations, size_t number, enum severity severity,
		       struct place place, const struct error *error);
void operations_refuse(struct operations *operations, enum rule rule,
		       const struct error *error); /* the running one */
