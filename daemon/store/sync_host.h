/*
 * What the history worker needs from the owner of memory. In the daemon that is the loop, and each
 * of these calls returns once the loop has done it. The power-loss simulation has its own.
 *
 * Each call may replace `memory` with a later snapshot. A host whose lock or commit takes long may
 * also call round_run_upkeep before it answers.
 */
#pragma once

#include "daemon/base/problem.h"
#include "daemon/model/change/guard_record.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/store/journal/journal.h"

enum commit_result {
	COMMIT_DONE,
	COMMIT_REFUSED, /* by a limit, a guard or a share */
	COMMIT_FAILED,	/* by the disk */
	COMMIT_STALE,	/* another host has changed its keys: merge it again */
	COMMIT_HELD,	/* it was made while stopped, and a guard is away: see start/take_in.c */
};

struct edit;

struct sync_host {
	const struct snapshot *memory;
	struct guard_list *guards; /* as of `memory` */
	const struct author *self;
	bool is_late; /* it takes in what was edited before the start, and programs have run since
		       */
	/*
	 * Hand edits whose commit was given up, but which etcd took after all, so that `memory` has
	 * them. The worker records them and empties the list.
	 */
	struct transaction_list returned_edits;

	void (*refresh)(struct sync_host *host);
	/* Locks the keys that the changes concern, but for those that stay busy for too long. */
	void (*lock_keys)(struct sync_host *host, const struct changes *changes);
	/* For a merge: why such a key is not locked, or NULL. */
	const char *(*obstacle)(void *host, const char *path);
	bool (*lock_tree)(struct sync_host *host, struct error *error);
	/* Commits the transaction, if there is one, and releases the lock either way. */
	enum commit_result (*commit)(struct sync_host *host, struct transaction *transaction,
				     struct error *error);
	/* Gives the journal once no commit is using it, or NULL if the folder is no longer ours. */
	struct journal *(*pause_commits)(struct sync_host *host, struct error *error);
	void (*resume_commits)(struct sync_host *host);
	/* Only take_in.c has this. True if it adopts a file just parsed, which is then not merged.
	 */
	bool (*adopt)(struct sync_host *host, struct edit *edit, const struct problems *warnings);
	void (*name_user)(uid_t user, char name[NAME_BYTES]);
};
