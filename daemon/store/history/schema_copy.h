/*
 * state/MBSchema.xml, the schema's text as last saved or edited, and the earlier texts in
 * state/bases/. An edit is compared with the one that it was made from.
 */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/store/disk/files.h"

bool schema_copy_write(const struct directory *folder, struct span bytes, struct error *error);
void schema_copy_remove(const struct directory *folder);

/* The text that has this mark. `*stale` says that it is not the latest. */
bool schema_copy_read_base(const struct directory *folder, uint64_t mark, struct buffer *bytes,
			   bool *stale);
/* The snapshot's schema in the layout of the copy. Unless `is_pending`, that is the copy itself. */
bool schema_copy_print(const struct directory *folder, const struct snapshot *snapshot,
		       bool is_pending, struct buffer *bytes, struct error *error);
