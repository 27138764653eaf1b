/*
 * A change as a list of operations, which the daemon judges and commits whole. Every command that
 * changes keys, values or definitions ends here, so the options that they share are read only here.
 */
#pragma once

#include "client/mbctl/failure.h"
#include "client/mbctl/session.h"

/* The options that plan_commit() reads. */
#define WITH_PLAN (WITH_OUTCOME | WITH(FORCE))

/* What asked for an operation, so that its problems can be put in the user's terms. */
struct origin {
	struct place place;
	const struct invocation *subject; /* a batch's line, or NULL for the command itself */
	size_t needs; /* 0, or the operation without which this one's errors mean nothing */
	/* If not NULL, sets failure.hint, or adds a failure of its own and returns true. */
	bool (*explain)(const mb_problem *problem, const struct invocation *subject);
};

/* All zeroes is an empty plan. */
struct plan {
	mb_batch *operations;
	struct buffer origins; /* one for each operation */
	struct origin origin;  /* of those that are added from now on */
	struct plan *copy; /* NULL, or one that gets each operation too, and no others meanwhile */
};

/* Each adds an operation of CHANGE, and gives its number. The last empties its request. */
#define plan_add(plan, ...) plan_add_words(plan, WORDS(__VA_ARGS__))
size_t plan_add_words(struct plan *plan, const char *const *words, size_t count);
size_t plan_add_request(struct plan *plan, struct request *request);

/* The condition for --if-unchanged, if it was given. The operations that follow need it. */
void plan_if_unchanged(struct plan *plan, const struct invocation *invocation, const char *path,
		       bool with_subtree);

/*
 * Sends the plan and empties it. Fails with every error, each at its origin. If there are failures
 * already, the daemon only looks for more.
 */
mb_outcome *plan_commit(struct plan *plan, const struct invocation *invocation);

/*
 * Its two halves, for a caller that goes on after a failure or sends a plan twice. The first takes
 * the flags of mb_batch_apply(), and gives NULL if it has added failures.
 */
mb_outcome *plan_send(struct plan *plan, const struct invocation *invocation, unsigned flags);
void plan_deinit(struct plan *plan);

/* Commits, and lists the changes. Returns the exit status. */
int plan_finish(struct plan *plan, const struct invocation *invocation);

/* The same, but without --dry-run, --draft, --for or --show it lists only the results that follow.
 */
int plan_finish_quietly(struct plan *plan, const struct invocation *invocation);
