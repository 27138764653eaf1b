/* Finding out whether MetaBase.xml holds an edit. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"

struct start;

struct detect_options {
	bool forced;	     /* apply it even with live editing off, and try skipped parts again */
	bool by_status;	     /* no event was seen, so an unchanged stat() means an unchanged file */
	bool quiet;	     /* a second has passed since DETECTED_UNFINISHED */
	bool impatient;	     /* there is no time to wait for that */
	struct start *start; /* NULL while the daemon runs */
};

enum detected {
	DETECTED_NOTHING,
	DETECTED_UNFINISHED, /* an editor is at work: look again after a quiet second */
	DETECTED_EDIT,
};

enum detected store_detect_edit(struct store *store, const struct snapshot *snapshot,
				struct detect_options options, struct edit *edit);

/* The same for a part that waits. One that no longer differs from its base is settled. */
enum detected store_detect_waiting_part(struct store *store, const struct snapshot *snapshot,
					struct waiting_part part, struct edit *edit);

/* For an edit whose commit failed: a later round will find it again. */
void store_postpone_edit(struct store *store);
