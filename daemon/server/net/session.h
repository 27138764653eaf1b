/* A client as the commands know it: who it is, its settings, and what it makes the daemon hold. */
#pragma once

#include "daemon/base/error.h"
#include "daemon/base/limits.h"
#include "daemon/server/net/peer.h"

#include <uv.h>

struct consumer;
struct guard;
struct handle;
struct state;

/* The body of a MULTI. */
struct multi {
	struct session *session;
	struct buffer requests; /* as they came */
	size_t count;
	struct buffer paths; /* those that it writes, as C strings */
	size_t path_count;
	uint64_t bytes; /* charged for both */
	bool has_long_read;
	bool failed; /* and so it keeps no requests */
};

/* Where a watcher that reads the journal has got to, so that its next page can go on from there. */
struct watch_position {
	char *path;
	uint64_t number;
	struct key *path_values; /* the values along that path, as they were at that number */
};

/* How something that a client does again and again went the last time. */
struct last_result {
	uint64_t time; /* 0 before the first */
	char *failure; /* NULL if it went well */
};

void last_result_set(struct last_result *last, const char *failure);
void last_result_deinit(struct last_result *last);

struct session {
	struct state *state;
	struct link link; /* among all sessions */
	struct credentials peer;
	struct author author;
	struct account *account; /* NULL if it was refused */
	uint64_t id;

	struct link handles;
	size_t handle_count;
	uint64_t last_handle;
	struct handle *const *in_call; /* where its call keeps a handle that ends with the call */
	uv_timer_t hold;	       /* for the first of its handles to expire */

	struct link pending_writes; /* oldest first */
	uint64_t pending_bytes;
	struct watch_position watched;

	struct guard *guard;		/* or NULL */
	struct consumer *consumer;	/* or NULL */
	struct link as_agent;		/* among the agent's connections that ask for jobs, ... */
	char jobs_of[SHARE_NAME_BYTES]; /* ... which are this share's commits, or else all others */

	/* NULL, or ends its call's wait for a guard's question, a job or settings. */
	void (*wake)(void *waiter);
	void *waiter;

	uint64_t timeout_ms;
	uint64_t hints_second; /* by the monotonic clock, ... */
	unsigned hints;	       /* ... in which so many nearest names were looked for */
	bool passes_guards;
	char *message;
	struct buffer transfer;
	size_t downloaded;
	struct multi *multi; /* from MULTI until EXEC or DISCARD */
	bool watch_refused;  /* and so its next MULTI must not commit */

	/* What a command asks of the connection. */
	bool quitting;
	bool attach_counters; /* to the next byte that is sent */
};

void session_init(struct session *session, struct state *state);
void session_deinit(struct session *session);

/* An administrator, or the user of mbshare. Neither has a quota. */
bool session_may_be_agent(const struct session *session);

/* Charges `bytes` to another user's quota, or refuses. session_refund gives them back. */
bool session_charge(struct session *session, uint64_t bytes, struct error *error);
void session_refund(struct session *session, uint64_t bytes);

/* The same limit, for what one call holds only while it runs. It suits any thread. */
bool session_may_hold(const struct session *session, const struct limits *limits, uint64_t bytes,
		      struct error *error);

/* Like buffer_deinit, but off the loop for a large one. */
void session_discard(struct session *session, struct buffer *buffer);
void session_clear_transfer(struct session *session);

static inline void session_wake(struct session *session)
{
	if (session->wake)
		session->wake(session->waiter);
}

void multi_drop_requests(struct multi *multi);
void multi_release(struct multi **multi); /* takes a pointer to NULL too */
