/* A round brings the files and memory into step. Rounds never overlap. */
#pragma once

#include "daemon/store/edits/adoption.h"
#include "daemon/store/edits/detect.h"
#include "daemon/store/sync_host.h"

/* Why a round runs. Whatever the reason, it checks state/ and MetaBase.xml. */
enum sync_reason {
	SYNC_POLL = 1 << 0,
	SYNC_FILE_EVENT = 1 << 1,
	SYNC_QUIET = 1 << 2, /* an unfinished file has had its second */
	SYNC_RELOAD = 1 << 3,
	SYNC_SAVE = 1 << 4,
	SYNC_ACKNOWLEDGE = 1 << 5, /* someone asked for the save, and so has seen to things */
	SYNC_ADOPTED = 1 << 6,
	SYNC_ROLLED_BACK = 1 << 7,
	SYNC_STOP = 1 << 8,
	SYNC_NEW_KEY = 1 << 9,
};

struct round {
	unsigned reasons;
	bool retry_save, checkpoint;
	struct adoption adoption;     /* with SYNC_ADOPTED */
	struct key *rolled_back;      /* with SYNC_ROLLED_BACK: the tree that the rollback left */
	struct journal_trace journal; /* as of the last commit */
	bool commits_paused;	      /* because someone has been at work in state/ */
};

/* An error with STATUS_OK is none. */
struct round_result {
	enum detected detected;
	bool save_attempted, checkpointed;
	struct error folder_error; /* the folder cannot be made or locked, so the round ended */
	struct error adoption_error, schema_error, save_error, key_error;
};

void round_run(struct store *store, struct sync_host *host, const struct round *round,
	       struct round_result *result);

/* Only checks state/ and takes a checkpoint. It may run while a round waits for its host. */
void round_run_upkeep(struct store *store, struct sync_host *host, const struct round *round,
		      struct round_result *result);
