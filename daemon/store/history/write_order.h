/* The writes that must happen in a certain order for a crash to be safe. */
#pragma once

#include "daemon/store/store.h"

/* Writes what `pending` holds. False if state/ still lacks something. */
bool store_flush(struct store *store, const struct snapshot *snapshot, struct error *error);

/* The change after which a start has to read the journal, given that of its checkpoint. */
uint64_t store_replay_start(const struct store *store, uint64_t checkpoint);
bool store_checkpoint(struct store *store, const struct snapshot *snapshot, struct error *error);

/* After the last save: records whether the next start may adopt the file. */
void store_stop(struct store *store, const struct snapshot *snapshot);

/* The .bak of either file, ready to be swapped in. */
bool store_write_backup(struct store *store, const struct editable_file *file, struct span bytes,
			struct error *error);
/* All of a save of MetaBase.xml but the swap. */
bool store_write_version(struct store *store, const struct snapshot *snapshot,
			 const struct editable_file *file, struct version version,
			 struct span bytes, struct error *error);

/* Replaces state/guards. After a failure, store_flush tries again. */
bool store_write_guards(struct store *store, const struct guard_list *guards, struct error *error);
