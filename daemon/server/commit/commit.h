/* A commit: a transaction on its way through the stages that commit.c describes. */
#pragma once

#include "daemon/base/list.h"
#include "daemon/model/change/policy.h"

struct commit;
struct handle;
struct proposal;
struct session;
struct shared_write;
struct state;

enum commit_stage {
	STAGE_PLAN, /* its writer has it */
	STAGE_ADMIT,
	STAGE_GUARDS,
	STAGE_RESULTS,
	STAGE_ETCD,
	STAGE_JOURNAL,
	STAGE_COUNT,
};

enum stage_answer {
	STAGE_PASSED,
	STAGE_HOLDS,   /* and will call one of the four functions at the end of this file */
	STAGE_REFUSED, /* with the error */
};

struct stage {
	enum stage_answer (*enter)(struct stage *stage, struct commit *commit, struct error *error);
	/*
	 * NULL, or gives up what it keeps for a commit that ends or goes back. `error` is NULL for
	 * a success, and may be rewritten.
	 */
	void (*leave)(struct stage *stage, struct commit *commit, struct error *error);
	/* NULL, or has it end a commit that it holds, if it still can, in a later turn. */
	void (*withdraw)(struct stage *stage, struct commit *commit);
};

struct commit_path {
	const struct state *state;
	struct stage *stages[STAGE_COUNT];
};

/* How often a commit has had to go back. Its writer zeroes this for each new request. */
struct retries {
	unsigned count;
	uint64_t first_ms;
};

struct commit {
	/* The writer fills in this group. */
	struct transaction *transaction;
	struct written_shares written;
	struct key *reads;		   /* a read set, or NULL for all that its lock covers */
	const struct session *session;	   /* NULL for a hand edit */
	const struct requester *requester; /* NULL for the daemon; lasts only for commit_submit */
	struct handle *handle;		   /* whose lock it was made under, unless it is chained */
	/* It may build on those before it. Without a transaction, it only waits for them. */
	bool is_chained;
	bool cannot_wait; /* fails while commits are paused, being a part of what resumes them */
	bool is_forced;	  /* past all guards */
	bool may_break_references; /* it forces the past back, or builds the tree of --empty */
	bool is_dry_run;	   /* it is done once its guards have answered */
	bool is_from_share;	   /* etcd has it already, or it changes only the list of shares */
	void (*publishing)(struct commit *commit); /* or NULL; just before memory changes */
	void (*plan_again)(struct commit *commit); /* NULL if only the client could */
	void (*done)(struct commit *commit, const struct error *error); /* NULL: it is durable */

	struct commit_path *path;
	enum commit_stage stage;
	struct retries retries;
	bool is_withdrawn;
	bool has_stale_approval; /* another commit has changed what its guards, or its results, were
				    judged by */

	/* What the stages keep. */
	struct link claim;
	struct proposal *proposal;
	struct link in_result_stage;
	bool lacks_results; /* the journal thread has to find them */
	struct shared_write *shared_write;
	struct link link;
};

/*
 * Takes a transaction that admission has passed. Only after STAGE_HOLDS does the writer hear of it
 * again, once: by `done` or by `plan_again`. STAGE_PASSED is for a dry run that no guard need see.
 */
enum stage_answer commit_submit(struct commit_path *path, struct commit *commit,
				struct error *error);

/* Has it fail, unless it has gone to etcd or the journal. The writer hears as usual. */
void commit_withdraw(struct commit *commit);
bool commit_refuse_withdrawn(struct error *error);

/* Drops the commit's transaction, off the loop if it is large. */
void commit_deinit(struct state *state, struct commit *commit);

/* For the stage that holds the commit. The writer may have been answered when these return. */
void commit_pass(struct commit *commit);
void commit_end(struct commit *commit, const struct error *error); /* NULL for a success */
void commit_ask_guards_again(struct commit *commit);
void commit_plan_again(struct commit *commit, const struct error *conflict);
