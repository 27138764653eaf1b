/* The loop as a round's sync_host: what the history worker asks of it, and how it answers. */
#pragma once

#include "daemon/server/file_sync/edit_lock.h"
#include "daemon/server/file_sync/schedule.h"

struct folder_lock;
struct listener;
struct store;

struct host {
	struct sync_host calls;
	struct server *server;
	struct store *store;
	struct folder_lock *folder_lock;
	struct listener *listener;
	struct schedule *schedule;

	/* The worker's view, which the loop replaces with each answer. */
	struct snapshot memory, outdated;
	uint64_t unsaved, journal_bytes; /* as they were at `memory` */
	uint64_t guard_changes;

	struct transaction_list returned_edits; /* since then; the loop's */

	/* The request under way. */
	struct job request;
	struct edit_lock lock;
	struct commit commit;
	enum commit_result result;
	struct error error;
	struct config config;
	bool awaits_committer;
	bool is_suspended; /* the round is, until its lock or commit is answered */
	bool is_in_upkeep; /* which began while it was */
};

/* The caller has filled in the pointers. */
void host_init(struct host *host);

/* On the loop. */
void host_begin_round(struct host *host);
void host_end_upkeep(struct host *host);
void host_turn(struct host *host);
void host_copy_status(struct host *host);

/* On the worker. The first takes `config`. */
void host_give_config(struct host *host);
void host_end_round(struct host *host);
