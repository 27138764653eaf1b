/* Applying a hand edit of either XML file while the daemon runs or starts. */
#pragma once

#include "daemon/store/edits/detect.h"
#include "daemon/store/sync_host.h"

/* Gives DETECTED_UNFINISHED if it should be called again after a quiet second. */
enum detected hand_edit_apply(struct store *store, struct sync_host *host, enum occasion occasion);
/* Sets `error` to why not all of the edit applied, or to STATUS_OK. Only if `forced` is a file
 * tried again that was refused in whole or in part. */
void hand_edit_apply_schema(struct store *store, struct sync_host *host, bool forced,
			    struct error *error);
