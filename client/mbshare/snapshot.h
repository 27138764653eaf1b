/* Writes a share's snapshots: the first, which creates it, and later ones, which trim its log. */
#pragma once

#include "client/mbshare/worker.h"

enum share_verdict snapshot_create(struct worker *worker, struct job *job, bool replaces);

/* Does nothing unless the log has grown enough, or the share's key has changed. */
bool snapshot_renew(struct worker *worker);
