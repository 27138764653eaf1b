/* The first stage of a commit and the last: it owns the journal, and changes memory. */
#pragma once

#include "daemon/server/commit/commit.h"
#include "daemon/server/worker.h"
#include "daemon/store/journal/journal.h"

struct cache_counters;
struct feed;
struct guards;

/* The commits that share one sync. The journal thread owns it while the committer is busy. */
struct batch {
	struct job job;
	struct link commits;
	struct transaction **transactions;
	size_t count, changes;
	uint64_t previous;
	struct limits limits;
	struct key *unusable;	/* the committer's, as it will be */
	struct key *suspects;	/* the same */
	struct snapshot result; /* of a large batch, which is applied off the loop */
	bool lacks_results;	/* then it is applied so too, and the journal thread finds them */
	size_t bytes;		/* written; 0 with the error */
	struct error error;
	uint64_t began_ns, write_ns; /* the second is how long the disk took */
};

/* How the part that keeps the files learns of commits, without this room knowing it. */
struct commit_observer {
	void (*committed)(struct commit_observer *observer, const struct transaction *transaction);
	void (*stalled)(struct commit_observer *observer); /* state/ needs looking after */
};

/* What the next batch waits for. */
struct gathering {
	size_t expected; /* commits */
	uint64_t deadline_ns;
	unsigned deferred_turns;
};

struct committer {
	struct state *state;
	struct feed *feed;
	struct cache_counters *counters;
	struct commit_observer *observer;
	struct guards *guards;

	struct stage admit_stage, journal_stage;
	struct journal *journal;    /* the thread's while `busy` */
	struct journal_trace trace; /* as of the last sync, for the loop */
	struct link claims;	    /* see claims.h */
	struct link waiting;
	size_t unanswered; /* waiting, or in the batch */
	struct gathering gathering;
	int64_t growth; /* of all that is under way */
	struct batch batch;
	bool busy;
	bool paused; /* until state/ has been checked, and written again if need be */

	uint64_t journal_bytes; /* since the last checkpoint */
	struct error refusal;	/* why the disk refused the last batch */
	struct key *unusable;	/* the secrets in memory that cannot be opened */
	struct key *suspects;	/* see broken.h */
};

/* The caller has filled in the first group, and `journal` unless nothing can be committed. */
void committer_init(struct committer *committer, struct commit_path *path);
void committer_deinit(struct committer *committer);
bool committer_is_idle(const struct committer *committer);
/* Once a turn: hands all that waits to the journal thread, unless it is busy or more will come. */
void committer_turn(struct committer *committer, bool requests_remain);
/* Only while it is not busy, or these answers would come before those of the batch. */
void committer_refuse_waiting(struct committer *committer, const struct error *cause);

/* What the tree will hold once all that is under way is through. */
uint64_t committer_tree_bytes(const struct committer *committer);
