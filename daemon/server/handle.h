/* Handles, and the locks that commands and hand edits take for themselves. */
#pragma once

#include "daemon/model/change/locks.h"
#include "daemon/model/change/snapshot.h"
#include "daemon/server/net/session.h"

struct handle_table {
	struct state *state;
	struct locks locks;
	bool changed; /* a waiter may have come free */
	uint64_t next_number;
	struct link sessions;
};

struct handle {
	struct lock lock; /* idle for a snapshot */
	struct handle_table *table;
	struct session *session; /* NULL for a hand edit's, and for the undo of a trial */
	/* Ends a wait for the lock. `error` is NULL if it was granted. */
	void (*resume)(void *waiter, const struct error *error);
	void *waiter;
	struct link link; /* in the session's list, once it has a number */
	uint64_t number;
	char *path, *folded;
	const char **spelt; /* after handle_cover: each path of the lock as it was given */
	size_t depth;
	uint64_t opened_number, garbage_at_open, since_ms, expires_ms;

	struct key *root; /* of a write handle's working copy or a snapshot; a reader has none */
	bool is_snapshot;
	bool covers_itself; /* it may create or delete its own key */
	uint64_t question;  /* for a guard's view of a proposal, which question it is about */
	/*
	 * What it has for memory, unless the tree is NULL: that proposal's outcome, a moment of
	 * the past, or memory as it was when another host first changed what the lock covers.
	 */
	struct snapshot seen;
	uint64_t garbage_when_seen;
	struct written_shares written;
	struct changes notes;  /* what a diff of the working copy cannot show */
	struct changes copies; /* for its transaction */
	uint64_t bytes;	       /* charged for the working copy */
	struct error *failure; /* of the first change that failed */

	char text[]; /* both paths, since every PUT makes a handle */
};

void handle_table_init(struct handle_table *table, struct state *state, uint64_t first_number);

struct handle *handle_new(struct handle_table *table, struct session *session, const char *path);
void handle_respell(struct handle *handle, struct span path);

/* Makes a new handle's lock one on all of these paths, which must outlast it. */
void handle_cover(struct handle *handle, const char *const *paths, size_t count);

/* Gives it a number and puts it in its session's list; handle_detach takes it out. */
void handle_register(struct handle *handle);
void handle_detach(struct handle *handle);

void handle_unlock(struct handle *handle);
void handle_downgrade(struct handle *handle);
void handle_drop_working_copy(struct handle *handle);
void handle_close(struct handle *handle);
void handles_close_all(struct session *session);

/* Closes a client's handle against its will. */
void handle_break(struct handle *handle, const char *reason);

/* After the access rules have changed: breaks those that they no longer allow. */
void handles_review_rights(struct session *session);

/* Whether the connection may have one more. */
bool handles_have_room(const struct session *session, struct error *error);
bool snapshots_have_room(const struct handle_table *table, const struct session *session,
			 struct error *error);
struct handle *handle_find(const struct session *session, uint64_t number);

uint64_t handle_age_ms(const struct handle *handle);

/* The tree that reads through it see. */
const struct key *handle_view(const struct handle *handle);

static inline bool handle_can_write(const struct handle *handle)
{
	return handle && handle->root && !handle->is_snapshot;
}

/* Whether another host has changed what its lock covers. Takes NULL. */
static inline bool handle_is_stale(const struct handle *handle)
{
	return handle && handle->seen.tree;
}

/* Whether handles_mark_stale would make it stale. It may be NULL. */
bool handle_is_undercut(const struct handle *handle, const char *path,
			const struct snapshot *before, const struct snapshot *after);

/* For a stale one: whether what is on trial under its lock has changed too. */
bool handle_has_other_trials(const struct handle *handle);

/* Lets it see memory again. */
void handle_catch_up(struct handle *handle);

/* Just before another host's change at or below `path`, from `before` to `after`, is published. */
void handles_mark_stale(struct handle_table *table, const char *path, const struct snapshot *before,
			const struct snapshot *after);

static inline struct handle *handle_of(const struct lock *lock)
{
	return CONTAINER_OF(lock, struct handle, lock);
}

/* Goes on with whoever has now got its lock. False if nobody has. */
bool handles_grant(struct handle_table *table);

/* "/LM/W3SVC is open for writing by pid ...". `asker` may not be allowed to know the path. */
void handle_describe(const struct handle *holder, const struct session *asker, struct buffer *out);
