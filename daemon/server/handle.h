/* Handles, and the locks that commands and hand edits take for themselves. */
#pragma once

#include "daemon/model/locks.h"
#include "daemon/server/call.h"

struct handle {
	struct lock lock; /* idle for a snapshot */
	struct server *server;
	struct connection *connection; /* NULL for the keeper's */
	struct link link;	       /* in the connection's list, once it has a number */
	uint64_t number;
	char *path, *folded;
	const char **spelt; /* after handle_cover: each path of the lock as it was given */
	size_t depth;
	uint64_t opened_number, garbage_at_open, since_ms, expires_ms;

	struct key *root; /* of a write handle's draft or a snapshot; a reader has none */
	bool is_snapshot;
	struct changes notes;  /* what a diff of the draft cannot show */
	uint64_t bytes;	       /* charged for the draft */
	struct error *failure; /* of the first change that failed */
};

struct handle *handle_new(struct server *server, struct connection *connection, const char *path);

/* Makes a new handle's lock one on all of these paths, which must outlast it. */
void handle_cover(struct handle *handle, const char *const *paths, size_t count);

/* Gives it a number and puts it in its connection's list; handle_detach takes it out. */
void handle_register(struct handle *handle);
void handle_detach(struct handle *handle);

void handle_unlock(struct handle *handle);
void handle_drop_draft(struct handle *handle);
void handle_close(struct handle *handle);
void handles_close_all(struct connection *connection);

/* Closes a client's handle against its will. */
void handle_break(struct handle *handle, const char *reason);

/* After the access rules have changed: breaks those that they no longer allow. */
void handles_review_rights(struct connection *connection);

/* Whether the connection may have one more. */
bool handles_have_room(const struct connection *connection, struct error *error);
bool snapshots_have_room(const struct connection *connection, struct error *error);
struct handle *handle_find(const struct connection *connection, uint64_t number);

/* The tree that reads through it see. */
const struct key *handle_view(const struct handle *handle);

static inline bool handle_can_write(const struct handle *handle)
{
	return handle && handle->root && !handle->is_snapshot;
}

static inline struct handle *handle_of(const struct lock *lock)
{
	return CONTAINER_OF(lock, struct handle, lock);
}

/* Waits to make the call's read handle a write handle. */
bool call_upgrade(struct call *call, uint64_t timeout_ms, call_step *next);

/* Goes on with whoever has now got its lock. False if nobody has. */
bool handles_grant(struct server *server);

/* "/LM/W3SVC is open for writing by pid ...". `asker` may not be allowed to know the path. */
void handle_describe(const struct handle *holder, const struct connection *asker,
		     struct buffer *out);
