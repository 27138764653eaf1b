/* Recording a file that memory was made equal to, by a start or by ADOPT. */
#pragma once

#include "daemon/store/edit.h"
#include "daemon/store/store.h"

/* A file that memory was made equal to. */
struct adoption {
	uint64_t hash;
	struct key *tree;
	uint64_t number; /* of the change */
};

/* Records the edit's file, which `tree` stands for, as the next version of its major. */
bool store_record_file(struct store *store, const struct snapshot *snapshot, struct edit *edit,
		       const struct adoption *adoption, struct error *error);

/* Ends the notice about MetaBase.xml and, if that is the adopted file, makes it a base. */
bool store_finish_adoption(struct store *store, const struct snapshot *snapshot,
			   const struct adoption *adoption, struct error *error);
