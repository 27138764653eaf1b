/* The one commit path: check, ask the guards and etcd, journal, publish, notify. */
#pragma once

#include "daemon/model/change/admission.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/server/commit/gather.h"
#include "daemon/server/worker.h"
#include "daemon/store/journal/journal.h"

struct cache_counters;
struct feed;
struct handle;
struct offer;
struct proposal;
struct session;
struct state;

struct commit {
	struct link link;
	struct transaction *transaction;
	/* It may build on those before it. Without a transaction, it only waits for them. */
	bool is_chained;
	bool cannot_wait; /* fails while commits are paused, being a part of what resumes them */
	bool is_forced;	  /* past all guards */
	bool is_dry_run;  /* it is done once its guards have answered */
	const struct session *session; /* NULL for a hand edit */
	const struct handle *handle;   /* whose lock it was made under, unless it is chained */
	struct proposal *proposal;     /* the guards', while they hold it ... */
	struct offer *offer;	       /* ... and the share gate's */

	bool is_from_share; /* etcd has it already, or it changes only the list of shares */
	bool is_unapproved; /* another commit has changed what its guards approved of */
	struct written_shares written;

	void (*publishing)(struct commit *commit); /* or NULL; just before memory changes */
	void (*done)(struct commit *commit, const struct error *error); /* NULL: it is durable */
};

/* The commits that share one sync. The journal thread owns it while the committer is busy. */
struct batch {
	struct job job;
	struct link commits;
	struct transaction **transactions;
	size_t count, changes;
	uint64_t previous;
	struct limits limits;
	struct key *unusable;	/* the committer's, as it will be */
	struct snapshot result; /* of a large batch, which is applied off the loop */
	size_t bytes;		/* written; 0 with the error */
	struct error error;
	uint64_t started_ms, write_ns; /* by the loop's clock; how long the disk took */
};

/* How the part that keeps the files learns of commits, without this room knowing it. */
struct commit_observer {
	void (*committed)(struct commit_observer *observer, const struct transaction *transaction);
	void (*stalled)(struct commit_observer *observer); /* state/ needs looking after */
};

enum gate_answer {
	GATE_OPEN,
	GATE_HOLDS, /* it will pass the commit on, or else call `done` */
	GATE_SHUT,  /* with the error */
};

/* How guards, and then etcd, get their say between a commit's checks and the journal. */
struct commit_gate {
	enum gate_answer (*ask)(struct commit_gate *gate, struct commit *commit,
				struct error *error);
};

struct committer {
	struct state *state;
	struct feed *feed;
	struct cache_counters *counters;
	struct commit_observer *observer;
	struct commit_gate *gate, *share_gate; /* the second is never shut */

	struct worker thread;
	struct journal *journal;    /* the thread's while `busy` */
	struct journal_trace trace; /* as of the last sync, for the loop */
	struct link waiting;
	size_t unanswered; /* waiting, or in the batch */
	struct gather gather;
	int64_t growth; /* of all that is under way */
	struct batch batch;
	bool busy;
	bool paused; /* until state/ has been checked, and written again if need be */

	uint64_t journal_bytes; /* since the last checkpoint */
	struct error refusal;	/* why the disk refused the last batch */
	struct key *unusable;	/* the secrets in memory that cannot be opened */
};

/* The caller has filled in the first group, and `journal` unless nothing can be committed. */
void committer_start(struct committer *committer);
void committer_stop(struct committer *committer);
bool committer_is_idle(const struct committer *committer);
/* Once a turn: hands all that waits to the journal thread, unless it is busy or more will come. */
void committer_turn(struct committer *committer, bool requests_remain);
/* Only while it is not busy, or these answers would overtake those of the batch. */
void committer_refuse_waiting(struct committer *committer, const struct error *cause);

/* What the tree will hold once all that is under way is through. */
uint64_t committer_tree_bytes(const struct committer *committer);

/*
 * Takes a transaction that admission has passed. Only with GATE_HOLDS is `done` called: GATE_OPEN
 * is for a dry run that no guard need see. `requester` is NULL for the daemon itself.
 */
enum gate_answer commit_submit(struct committer *committer, struct commit *commit,
			       const struct requester *requester, struct error *error);

/* False if another host overtook it, and the share has been left since. */
bool commit_has_sound_handle(const struct commit *commit, struct error *error);
/* For the first gate and the second. */
void commit_pass_guards(struct committer *committer, struct commit *commit);
void commit_enqueue(struct committer *committer, struct commit *commit);
/* Drops the commit's transaction, off the loop if it is large. */
void commit_deinit(struct committer *committer, struct commit *commit);
