/*
 * Keeps the files and memory in step. It works in rounds, one at a time: reload the schema, look
 * at MetaBase.xml, apply an edit, save, take a checkpoint. Each step that touches the disk is a job
 * for the history worker, and whatever is asked for meanwhile waits for the next round.
 */
#pragma once

#include "daemon/config/config.h"
#include "daemon/server/commit.h"
#include "daemon/server/worker.h"

struct call;
struct handle;

enum sync_reason {
	SYNC_POLL = 1,
	SYNC_LOOK = 2,	/* there was an event */
	SYNC_QUIET = 4, /* an unfinished file has had its second */
	SYNC_RELOAD = 8,
	SYNC_SAVE = 16,
	SYNC_ACKNOWLEDGE = 32, /* someone asked for the save, and so has seen to things */
	SYNC_LAST = 64,
	SYNC_ADOPTED = 128, /* memory has been made equal to a file */
};

struct round {
	unsigned reasons;
	struct link callers;
	struct adoption adoption;
};

struct file_watch {
	uv_fs_event_t events;
	char *path;
};

struct file_sync {
	struct round wanted, round;
	bool busy, finished;
	bool displaced, awaits_committer; /* see file_sync_check_state */
	struct error folder_error;

	/* The job under way, and what it hands back. */
	struct job job;
	void (*work)(struct server *server);
	void (*then)(struct server *server);
	struct snapshot snapshot;
	struct limits limits;
	struct journal_trace journal;
	struct store_status status;
	struct filename target; /* where MetaBase.xml's links lead */
	enum detected seen;
	struct edit edit;
	struct schema_edit schema_edit;
	struct config config;
	bool has_config, has_schema, retry, checkpoint;
	struct error config_failure, reload_error, save_error, adoption_error;

	struct handle *lock;
	void (*granted)(struct server *server);
	char **keys; /* of an edit, folded: those in the lock, and then those that stayed busy */
	size_t key_count;
	struct author editor;
	struct commit commit;
	uint64_t failed_edits, notices_raised;		    /* before this round */
	uint64_t saving, saving_number, checkpointed_bytes; /* as the save began */

	/* When to save. */
	uint64_t unsaved, in_period; /* transactions */
	unsigned postponed, backoff;
	uint64_t retry_ms;
	bool was_live, warned_of_history;
	struct error config_error;

	uv_timer_t save_timer, poll_timer, quiet_timer, lock_timer;
	struct file_watch watches[2]; /* MetaBase.xml, and its target if it is a link */
	uv_fs_event_t stamp_watch;
	uint64_t watched_stamp;
};

void file_sync_start(struct server *server);
void file_sync_deinit(struct file_sync *file_sync);

/* `caller`, if there is one, is answered at the end of the round. */
void file_sync_request(struct server *server, unsigned reasons, struct call *caller);

/* Has the next round record the adoption, and then answers the caller with `next`. */
void file_sync_note_adoption(struct call *caller, struct adoption adoption,
			     bool (*next)(struct call *call));
/* Whether the round under way waits for a commit that waits for the next round. */
bool file_sync_commit_is_stuck(const struct server *server);
/* Once a turn: begins a round if one is wanted. */
void file_sync_turn(struct server *server);
void file_sync_note_commit(struct server *server, const struct transaction *transaction);
void file_sync_lock_granted(struct server *server);
