/* Finding out whether MetaBase.xml holds an edit. */
#pragma once

#include "daemon/store/edits/edit.h"
#include "daemon/store/store.h"
#include "daemon/store/sync_host.h"

/* Why the file is looked at. From AT_STOP on there is no time to wait for an editor. */
enum occasion {
	AT_POLL, /* no event was seen, so an unchanged stat() means an unchanged file */
	AT_EVENT,
	AT_QUIET, /* a second has passed since DETECTED_UNFINISHED */
	AT_STOP,
	AT_RELOAD, /* it applies even with live editing off, and skipped parts are tried again */
	AT_START,
	AT_START_AFTER_LOSS, /* memory may lack what the file state calls handled */
};

enum detected {
	DETECTED_NOTHING,
	DETECTED_UNFINISHED, /* an editor is at work: look again after a quiet second */
	DETECTED_EDIT,
};

enum detected store_detect_edit(struct store *store, struct sync_host *host, enum occasion occasion,
				struct edit *edit);
/* The same for a part that waits. One that no longer differs from its base is settled. */
enum detected store_detect_waiting_part(struct store *store, const struct snapshot *snapshot,
					struct waiting_part part, struct edit *edit);

/* For an edit whose commit failed: a later round will find it again. */
void store_postpone_edit(struct store *store);
/* Whether the file holds an edit that is not dealt with, or has yet to be looked at again. */
bool store_may_have_edit(const struct store *store);
