/*
 * One request on its way to a reply. A step either writes the reply, fails with `error`, or hands
 * the call on with one of the functions below, which name the step that goes on afterwards.
 */
#pragma once

#include "daemon/model/change/admission.h"
#include "daemon/model/secret/secret.h"
#include "daemon/server/commit/commit.h"
#include "daemon/server/commit/feed.h"
#include "daemon/server/handle.h"
#include "daemon/server/services.h"
#include "daemon/server/worker.h"
#include "daemon/store/status.h"
#include "protocol/commands.h"
#include "protocol/resp.h"

struct call;
struct operations;
struct server;

typedef bool call_step(struct call *call);

enum call_state {
	CALL_IDLE,
	CALL_RUNNING,
	CALL_LOCKING, /* these four can be given up ... */
	CALL_WATCHING,
	CALL_AWAITING,
	CALL_QUEUED,	 /* behind its session's pending writes */
	CALL_OFFLOADED,	 /* ... but a worker or file sync has this one, ... */
	CALL_COMMITTING, /* ... and this one keeps its lock whatever happens */
};

/* A key that a request names. */
struct target {
	struct handle *handle; /* NULL for the master handle */
	struct buffer path;    /* from the root */
	size_t depth;	       /* of the handle's key */
	const struct key *root;
	uint64_t number; /* for a DUMP: the change that `root` is as of */
};

enum {
	PENDING_WRITE_BYTES = 1024,	  /* about what one takes, besides its value */
	MOST_PENDING_BYTES = 1024 * 1024, /* of one session; its later requests wait */
};

/* A write that has left its call, and is on its way to the disk: see pipeline.c. */
struct pending_write {
	struct link in_session, by_key;
	struct call *call;
	struct commit commit;
	struct handle *handle;
	struct key *key; /* the key's values once this is through, if anyone has asked */
	uint64_t hash, bytes;
	struct error *refusal;
	struct buffer later_replies; /* that were ready before this one's */
};

/* What one kind of command keeps between its steps. It ends with the call. */
struct attachment {
	void (*release)(struct attachment *attachment);
};

/* What a call keeps while it waits: see call_wait.h. */
struct wait {
	uv_timer_t timer;
	uint64_t began_ns; /* of a wait for a lock */
	struct watcher watcher;
	struct link link;	/* among those that wait for a round of file sync, ... */
	call_step *after_round; /* ... and go on with this if it has gone well */
};

/* A step on a worker, with its own copies of what the loop may change meanwhile. */
struct offload {
	struct job job;
	call_step *step;
	bool succeeded;
	bool is_bulk;
	struct snapshot snapshot;
	struct key *root;
	struct access *access;
	struct limits limits;
	uint64_t oldest_number; /* the journal has every change after it */
	struct version saved;
	struct key *saved_tree; /* that version, or NULL if it is not in memory */
	struct buffer reply, scratch;
};

struct call {
	struct server *server;
	const struct services *services;
	const struct directory *folder; /* any thread may use these two */
	const struct keyring *keyring;

	/* Its client. A connection has one call, and reuses it for each request. */
	struct session *session;
	struct requester requester; /* see call_requester */
	struct buffer *replies;
	int version; /* of RESP */
	void (*ended)(struct call *call);
	void (*write_answered)(struct call *call);
	bool abandoned;

	/* The request. */
	struct span request; /* as it came */
	const struct command *command;
	const struct span *arguments; /* after the command's name */
	size_t count;
	uint64_t given; /* a bit for each option */
	struct span options[OPTIONS_KNOWN];
	struct target target, destination;

	/* What a step sees: on the loop the server's own, and on a worker the copies in `offload`.
	 */
	struct buffer *out;
	const struct snapshot *snapshot;
	const struct limits *limits;
	const struct access *access;
	uint64_t tree_bytes; /* with all that is under way, as limits.file_bytes counts them */

	/* How far it has come. */
	enum call_state state;
	struct error error;
	call_step *next;
	struct attachment *attachment;
	struct handle *handle; /* a lock of its own, which ends with the call */
	struct commit commit;
	call_step *plan_again;
	struct wait wait;
	struct offload offload;

	/* For a call within another. */
	struct key **working_copy;     /* the tree that an EXEC or a CHANGE changes */
	struct operations *operations; /* of a CHANGE */
	enum rule broken_rule;	       /* beside `error`, for an operation */
};

void call_init(struct call *call, struct server *server, struct session *session);
void call_deinit(struct call *call);
/* A call for the requests within another. It runs each to its end, on the caller's thread. */
struct call call_within(const struct call *outer, const struct snapshot *snapshot,
			struct key **working_copy, struct buffer *out);

/* False if an ordinary user's requests have run for too long, holding locks and a worker. */
bool call_is_in_time(struct call *call, uint64_t began_ns);

void call_take_words(struct call *call, const struct span *words, size_t count);
/* Runs its first step. `ended` is called once the reply is written, which may be at once. */
void call_start(struct call *call, call_step *step);

/* Runs a step on a call that was handed on. call_failed is the step for `error` as it stands. */
void call_resume(struct call *call, call_step *step);
void call_finish(struct call *call); /* with no reply, or with one that is written */
bool call_failed(struct call *call);
bool call_ok(struct call *call);
bool call_reply_fits(struct call *call, size_t size);

/*
 * Runs `step` on a worker, against the state as it is now. It may use only the call, the folder
 * and the keyring. What it writes is the reply, unless there is a `next` to decide.
 */
bool call_offload(struct call *call, enum worker_role worker, call_step *step, call_step *next);
bool call_send_offloaded(struct call *call);

/* Moves the upload to `offload.scratch`, so that it is gone however the call ends. */
void call_take_upload(struct call *call);

/* For an attachment that is the first member of its struct, and owns nothing. It is zeroed. */
void *call_attach(struct call *call, size_t size);

const struct requester *call_requester(struct call *call);

/*
 * Commits `commit.transaction`, which call_begin made and admission has passed, unless it changes
 * nothing. With DRYRUN it ends once the guards have answered.
 */
struct transaction *call_begin(struct call *call, enum route route);
bool call_commit(struct call *call, call_step *next);

/* For a request with DRAFT, once its options are read. From then on, `propose` counts as `write`.
 */
bool call_begin_draft(struct call *call);
/*
 * The last step of a plan that is to be committed, on its worker. With DRAFT, a transaction that
 * stores the planned one takes its place. That has no changes, so no guard is asked. With FOR, the
 * planned one becomes a trial.
 */
bool call_end_plan(struct call *call);

/* For a request with FOR, once its options are read. */
bool call_check_trial(struct call *call);

/* Drops the lock and the transaction. */
void call_start_over(struct call *call);

/* Notes a write at the path, for the case that it turns out to change nothing. */
void call_note_write(struct call *call, const char *path);

/* The same for one value, which is then no longer on trial. It is noted in `written`. */
void call_note_value(const struct call *call, struct written_shares *written, const char *path,
		     const struct value *value);

/* If the commit goes stale, the call goes on with `again`, still under its lock. */
void call_allow_replan(struct call *call, call_step *again);

/* Where a reply goes now, to keep its place behind those of the pending writes. */
struct buffer *call_reply_buffer(struct call *call);
bool call_has_room_for_writes(const struct call *call);

uint64_t call_tree_bytes(const struct call *call); /* as limits.file_bytes counts them */
/* Calls `release` off the loop. */
void call_discard(struct call *call, void (*release)(void *garbage), void *garbage);
/* Memory, whatever the call's handle sees. Only on the loop. */
const struct snapshot *call_present(const struct call *call);

uint64_t call_now_ms(const struct call *call);
bool call_is_stopping(const struct call *call);

bool call_refuse_stopping(struct call *call);

static inline bool call_has(const struct call *call, enum option option)
{
	return call->given & (1ULL << option);
}

#define call_fail(call, ...) error_set(&(call)->error, __VA_ARGS__)
