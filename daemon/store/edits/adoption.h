/* Recording a file that memory was made equal to, by a start or by ADOPT. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

/* A file that memory was made equal to. */
struct adoption {
	uint64_t hash;
	struct key *tree;
	uint64_t number; /* of the change */
};

/*
 * Records the edit's file as the next version of its major, unless `base` says the same. `tree`
 * stands for it, and was memory at change `number`.
 */
bool store_record_file(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		       const struct key *base, const struct adoption *adoption,
		       struct error *error);

/* What store_finish_edit is to an edit, for a file that a start has taken as the truth. */
void store_finish_truth(struct store *store, const struct snapshot *snapshot, struct edit *edit);

/* Ends the notice about MetaBase.xml and, if that is the adopted file, makes it a base. */
bool store_finish_adoption(struct store *store, const struct snapshot *snapshot,
			   const struct adoption *adoption, struct error *error);
