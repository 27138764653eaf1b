/* Recording a file that memory was made equal to, by a start or by ADOPT. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/*
 * Makes the edit's file the next version of its major, unless its base says the same. `tree` stands
 * for it, and was memory at change `number`.
 */
bool store_record_file(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		       const struct key *tree, uint64_t number, struct error *error);

/* What store_record_edit is to other edits, for an EDIT_ADOPTION. */
void store_record_adoption(struct store *store, const struct snapshot *snapshot, struct edit *edit);

/* What an ADOPT command has committed. */
struct adoption {
	uint64_t hash; /* of the file */
	struct key *tree;
	uint64_t number; /* of the change */
};

/* Ends the notice about MetaBase.xml and, if that is the adopted file, makes it a base. */
bool store_finish_adoption(struct store *store, const struct snapshot *snapshot,
			   const struct adoption *adoption, struct error *error);
