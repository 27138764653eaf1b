/* The stage of a commit that judges references and required values against memory as it is. */
#pragma once

#include "daemon/server/commit/commit.h"
#include "daemon/server/worker.h"

struct guards;

/* What the worker has, and gives. */
struct result_job {
	struct job job;
	struct snapshot before;
	struct access *access;
	struct requester requester;
	struct limits limits;
	struct policy policy;
	const struct transaction *transaction;
	struct changes results;
	struct key *uses; /* afterwards, if the transaction adds any */
	struct problems problems;
};

struct result_stage {
	struct stage stage;
	struct state *state;
	struct guards *guards;
	struct link waiting, passed; /* commits; those that have passed stay until they end */
	size_t growing;		     /* other hosts' among those, that add uses */
	bool changed;		     /* result_stage_turn may have work */

	struct commit *holder; /* of the turn, until it ends */
	bool has_begun;	       /* its job has been submitted */
	bool has_company;      /* another commit has been under way since */
	struct key *uses;      /* the index as the holder will leave it, once that is known */
	struct result_job work;
};

void result_stage_init(struct result_stage *results, struct state *state, struct guards *guards,
		       struct commit_path *path);

/* Once a turn, until it is false. */
bool result_stage_turn(struct result_stage *results);

/* Whether the transaction would have to wait here, which a chained commit cannot. */
bool result_stage_concerns(const struct result_stage *results,
			   const struct transaction *transaction);

bool result_stage_is_idle(const struct result_stage *results);
