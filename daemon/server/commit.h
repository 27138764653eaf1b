/*
 * The one commit path: check, journal, publish, notify. Whoever commits holds a write lock on all
 * that the transaction touches until it is done, so commits under way never depend on each other,
 * and memory changes only once the disk has.
 */
#pragma once

#include "daemon/server/worker.h"
#include "daemon/store/store.h"

struct server;

struct commit {
	struct link link;
	struct transaction *transaction;
	void (*done)(struct commit *commit, const struct error *error); /* NULL: it is durable */
};

/* The commits that share one sync. */
struct batch {
	struct link commits;
	struct transaction **transactions;
	size_t count, changes;
	uint64_t previous;
	struct limits limits;
	struct snapshot result; /* of a large batch, which is applied off the loop */
	size_t bytes;		/* written; 0 with the error */
	struct error error;
};

struct committer {
	struct worker syncer;
	struct job job;
	struct journal journal; /* the syncer's */
	struct link waiting;
	struct batch batch;
	bool busy;
	uint64_t began_ns, took_ns; /* this batch, and the one before */
	uint64_t journal_bytes;	    /* since the last checkpoint */
	struct error refusal;	    /* why the disk refused the last batch */
};

enum {
	LARGE_CHANGE_COUNT = 2000
};

void committer_start(struct server *server);
void committer_stop(struct server *server);
bool committer_is_idle(const struct committer *committer);

/* Whether the loop had better look for the end of the sync than sleep until it. */
bool committer_is_nearly_done(const struct committer *committer);

/* Once a turn: sends all that waits to the disk, unless a batch is under way. */
void committer_flush(struct server *server);

/* False, with the cause and no call of `done`, if a limit refuses it. */
bool commit_submit(struct server *server, struct commit *commit, bool administrator,
		   struct error *error);

/* Drops the commit's transaction, off the loop if it is large. */
void commit_deinit(struct server *server, struct commit *commit);

bool commit_refuse_size(const struct limits *limits, struct error *error);
