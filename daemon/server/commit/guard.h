/* A guard is a client that approves each transaction which changes what a subtree sees. */
#pragma once

#include "daemon/server/commit/commit.h"
#include "daemon/server/net/session.h"

struct proposal;

struct guard {
	struct link link;
	struct guards *table;
	struct session *session;
	char *path;
	uint64_t timeout_ms;
	uint64_t changed_number; /* of the last commit that concerned it */
	struct last_result last; /* its latest verdict */

	struct proposal *holder; /* from when it is asked until that is in memory, or refused */
	size_t forced_commits;	 /* under way without having asked it */
	bool is_claimed;	 /* by a proposal that waits for another guard too */
	uint64_t question;	 /* a new number for each; 0 unless it is deciding */
	uint64_t deadline_ms;
	uint64_t awaited_number; /* its client waits for a question, or for a commit after this */
};

struct guards {
	struct stage stage;
	struct state *state;
	struct link all, proposals; /* oldest first */
	struct key *index;	    /* of their paths */
	uint64_t round, questions;
	uint64_t deadline_ms; /* no question runs out before this; 0 if none is open */
	bool changed;	      /* guards_turn may have work */
	bool were_sent_away;  /* by a stop */
};

void guards_init(struct guards *guards, struct state *state, struct commit_path *path);
void guards_deinit(struct guards *guards);

/* Once a turn, until it is false. */
bool guards_turn(struct guards *guards);

/* The daemon is stopping, and must not take the guards' going for consent. */
void guards_refuse_undecided(struct guards *guards);

/* Whether a commit of that client is held up by guards, so that its locks will soon be free. */
bool guards_keep_waiting(const struct guards *guards, const struct session *writer);

/* After the access rules have changed: removes those that they no longer allow. */
void guards_review_rights(struct guards *guards);

/* The caller holds a lock on the path, so that no commit that concerns it is under way. */
void guard_add(struct guards *guards, struct session *session, const char *path,
	       uint64_t timeout_ms);
void guard_remove(struct guard *guard, const char *cause); /* takes NULL */

/* Whether a change at this path could concern a guard. */
bool guards_are_near(const struct guards *guards, const char *path);

/* What a guard that is deciding is asked about. */
const struct commit *guard_commit(const struct guard *guard);
const struct snapshot *guard_outcome(const struct guard *guard);

/* A NULL reason approves. */
void guard_answer(struct guard *guard, const char *reason);

static inline bool guard_is_deciding(const struct guard *guard)
{
	return guard && guard->question;
}

bool guard_refuse_own_write(struct error *error);
