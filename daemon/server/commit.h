/*
 * The one commit path: check, journal, publish, notify. Whoever commits holds a write lock on all
 * that the transaction touches until it is done, so commits under way never depend on each other,
 * and memory changes only once the disk has.
 */
#pragma once

#include "daemon/base/list.h"
#include "daemon/store/store.h"

struct server;

struct commit {
	struct link link;
	struct transaction *transaction;
	bool is_keepers; /* it cannot wait for another round of the keeper */
	void (*done)(struct commit *commit, const struct error *error); /* NULL: it is durable */
};

/* The commits that share one sync. */
struct batch {
	struct link commits;
	struct transaction **transactions;
	size_t count, changes;
	uint64_t previous;
	struct limits limits;
	struct key *unusable;	/* the committer's, as it will be */
	struct snapshot result; /* of a large batch, which is applied off the loop */
	size_t bytes;		/* written; 0 with the error */
	struct error error;
};

struct committer {
	struct journal journal;
	struct journal_trace trace; /* as of the last sync, for the loop */
	struct link waiting;
	size_t waiting_count;
	struct batch batch;
	bool busy;
	bool paused;		 /* until state/ has been written again */
	struct key *unusable;	 /* the secrets in memory that cannot be opened */
	size_t expected_count;	 /* as many as were committing when the last sync ended ... */
	uint64_t expected_by_ns; /* ... are likely to be back by then */
	uint64_t journal_bytes;	 /* since the last checkpoint */
	struct error refusal;	 /* why the disk refused the last batch */
};

enum {
	LARGE_CHANGE_COUNT = 2000
};

void committer_init(struct server *server);
void committer_deinit(struct committer *committer);
bool committer_is_idle(const struct committer *committer);

/* Whether commits wait that only committer_sync keeps waiting. */
bool committer_has_work(const struct server *server);

/*
 * For the main thread, outside uv_run: writes all that waits with one sync, unless more is about to
 * join it. The stand-in has the loop meanwhile.
 */
void committer_sync(struct server *server, bool work_remains);

/* False, with the cause and no call of `done`, if a limit refuses it. */
bool commit_submit(struct server *server, struct commit *commit, bool administrator,
		   struct error *error);

void committer_refuse_waiting(struct server *server, const struct error *cause);
/* Drops the commit's transaction, off the loop if it is large. */
void commit_deinit(struct server *server, struct commit *commit);

bool commit_refuse_size(const struct limits *limits, struct error *error);
