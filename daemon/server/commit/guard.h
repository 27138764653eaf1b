/* A guard is a client that approves each transaction which changes what it sees of the tree. */
#pragma once

#include "daemon/model/change/guard_record.h"
#include "daemon/server/commit/commit.h"
#include "daemon/server/commit/guard_index.h"
#include "daemon/server/net/session.h"

struct proposal;

/* See guard_roster.c. */
enum guard_presence {
	GUARD_CONNECTED,
	GUARD_AWAITED,
	GUARD_AWAY,
};

struct guard {
	struct link link;
	struct guards *table;
	struct guard_record record;
	uint64_t version, first_version; /* of the table, when the record changed and was made */
	enum guard_presence presence;
	struct session *session; /* while it is connected */
	struct index_entry entry;
	uint64_t changed_number; /* of the last commit that concerned it */
	struct last_result last; /* its latest verdict */

	struct proposal *holder; /* from when it is asked until that is in memory, or refused */
	bool sees_holder;	 /* that changes what it sees */
	size_t forced_commits;	 /* under way without having asked it */
	uint64_t claimed_round;	 /* by a proposal that waits for another guard too */
	uint64_t found_round;	 /* by the latest search for a proposal's guards */
	uint64_t question;	 /* a new number for each; 0 unless one is open */
	uint64_t deadline_ms;	 /* of that, once it is connected */
	uint64_t awaited_number; /* its client waits for a question, or for a commit after this */
	struct link to_wake;
};

struct guards {
	struct stage stage;
	struct state *state;
	struct link all, proposals; /* oldest first */
	struct link to_wake;
	struct guard_index *index;
	uint64_t round, searches, questions;
	uint64_t deadline_ms; /* no question runs out before this; 0 if none is open */
	bool changed;	      /* guards_turn may have work */
	bool is_stopping;

	/* The roster's. */
	uint64_t last_id, changes;
	uint64_t version, stored_version;
	uint64_t started_ms,
		wait_ends_ms;	 /* no wait for a guard ends earlier; 0 if there is none */
	struct guard_list *list; /* or NULL until it is asked for */
};

static inline struct guard *guard_at(const struct link *link)
{
	return CONTAINER_OF(link, struct guard, link);
}

void guards_init(struct guards *guards, struct state *state, struct commit_path *path);
void guards_deinit(struct guards *guards); /* after guards_clear */

/* Once a turn, until it is false. */
bool guards_turn(struct guards *guards);

/* The daemon is stopping, and must not take the guards' going for consent. */
void guards_refuse_undecided(struct guards *guards);

/* Whether a commit of that client is held up by guards, so that its locks will soon be free. */
bool guards_keep_waiting(const struct guards *guards, const struct session *writer);

/* Whether a change at this path could concern a guard. */
bool guards_are_near(const struct guards *guards, const char *path);

/* Whether the commit's results reach a guard that has not been asked about it. */
bool guards_have_missed(const struct guards *guards, const struct commit *commit);

/* As it is published. A commit that asks no guard may have had its results found only since. */
void guards_note_results(struct guards *guards, const struct transaction *transaction);

/* For the roster. Commits find a guard by its record as it was at the last guard_enlist. */
void guard_enlist(struct guard *guard);
void guard_withdraw(struct guard *guard);
void guard_set_presence(struct guard *guard, enum guard_presence presence);

/* What a guard that is deciding is asked about. */
const struct commit *guard_commit(const struct guard *guard);
const struct snapshot *guard_outcome(const struct guard *guard);

/* A NULL reason approves. */
void guard_answer(struct guard *guard, const char *reason);

static inline bool guard_is_deciding(const struct guard *guard)
{
	return guard && guard->question && guard->session;
}

/* Whether the session may take over or forget its name. */
static inline bool guard_belongs_to(const struct guard *guard, const struct session *session)
{
	return session->peer.administrator || session->author.uid == guard->record.author.uid;
}

/* Appends that a named guard is away, and the ways out. */
void guard_explain_absence(const struct guard *guard, struct buffer *out);

bool guard_refuse_own_write(struct error *error);
