/* How a start takes in what happened to the two XML files while the daemon was away. */
#pragma once

#include "daemon/store/edits/detect.h"
#include "daemon/store/start/start.h"

/* What became of MetaBase.xml. While it is under way, it only ever moves down this list. */
enum take_in {
	TAKE_IN_MERGED,	 /* as by a live edit, if there was anything to do */
	TAKE_IN_ADOPTED, /* memory was made equal to it */
	TAKE_IN_FAILED,	 /* the daemon must not start */
};

enum take_in start_take_in_files(struct start *start);

/* For each round while `status.has_stopped_edits`, in place of the steps of a live edit. */
enum detected store_take_in_late(struct store *store, struct sync_host *running,
				 enum occasion occasion, struct error *schema_error);
