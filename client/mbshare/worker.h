/* One thread's connections to the daemon and to etcd, and why its last step failed. */
#pragma once

#include "client/common/replies.h"
#include "client/lib/reconnect.h"
#include "client/mbshare/settings.h"
#include "protocol/share.h"
#include <syslog.h>

enum fault {
	FAULT_ETCD,    /* out of reach, or it refused; nothing was written */
	FAULT_UNKNOWN, /* it may have been written */
	FAULT_DAEMON,  /* it is away */
	FAULT_REFUSED, /* by the daemon, which knows why */
};

/* What has come from etcd, and is kept until the daemon has it, so that none is fetched twice. */
struct downloads {
	struct buffer blob_key,
		blob;		/* the key of its first piece, and all but the record's start */
	struct buffer snapshot; /* the value of that key, if `bundle` begins with it */
	struct buffer bundle;
	struct share_position reached; /* by the last record in `bundle` */
};

struct worker {
	const struct settings *settings;
	char share[SHARE_NAME_BYTES]; /* that it is working on */
	mb_client *daemon;	      /* NULL until it has connected */
	struct etcd *etcd;
	/* Only one thread catches up through blobs and snapshots, or each would download them. */
	bool fetches_blobs;
	uint64_t folded_sequence; /* the head up to which it last tried to get past an entry */
	struct downloads downloads;
	/* NULL, or called before each request that carries part of a record or of the log. */
	void (*before_transfer)(void *context);
	void *context;

	uint64_t job;	     /* the number of the one that it is doing, or 0 */
	uint64_t told_ms;    /* when the daemon last had a sign of life */
	bool keeps_in_touch; /* gives those for its share, with no job */

	enum fault fault;
	mb_status status; /* of the last request to the daemon */
	char failure[1024];
};

void worker_init(struct worker *worker, const struct settings *settings, const char *share);
void worker_deinit(struct worker *worker);
void worker_drop_downloads(struct worker *worker);

/* Is false, for `return worker_fail(...)`. */
bool worker_fail(struct worker *worker, enum fault fault, const char *format, ...)
	PRINTF_LIKE(3, 4);

#define SPANS(...) \
	(const struct span[]){ __VA_ARGS__ }, COUNT_OF(((const struct span[]){ __VA_ARGS__ }))

/* One request to the daemon. `reply` may be NULL. */
bool worker_ask(struct worker *worker, const struct span *words, size_t count, mb_reply **reply);
/* The same, with a bundle as the last argument. */
bool worker_send(struct worker *worker, const struct span *words, size_t count, struct span bundle,
		 mb_reply **reply);
bool worker_download(struct worker *worker, mb_file **file);

static inline struct span field_bytes(const mb_reply *map, const char *name)
{
	return (struct span){ field_text(map, name), mb_reply_size(mb_reply_find(map, name)) };
}

/* `bytes` is what it sends or may bring, and adds to the time that it is given. */
bool worker_transact(struct worker *worker, const struct etcd_transaction *transaction,
		     size_t bytes, struct etcd_answer *answer);
/* The same without conditions. `answer` may be NULL. */
bool worker_perform(struct worker *worker, const struct etcd_operation *operations, size_t count,
		    size_t bytes, struct etcd_answer *answer);

/* To standard error, with the priority if that is the systemd journal. `share` may be NULL. */
void log_line(int priority, const char *share, const char *format, ...) PRINTF_LIKE(3, 4);

/* A failure that is met again at every attempt. All zeroes is none. */
struct logged_failure {
	char text[1024];
};

/* Logs it unless it is what was logged last. NULL ends it, and says `mended` if there was one. */
void log_once(struct logged_failure *logged, const char *share, const char *text,
	      const char *mended);

/* What the daemon asks of the agent. */
struct job {
	mb_reply *reply; /* NULL if there is nothing to do */
	const char *kind, *share;
	struct span mine, head;
	struct span records; /* only their start, if they are fewer than `size` bytes */
	size_t size;
	bool is_read_only; /* this host is, and so may not even ask for a turn */
	mb_file *download;
};

/* Waits a short while for one of that share's commits, or with "" for any other job. */
bool job_await(struct worker *worker, const char *share, struct job *job);
bool job_get_records(struct worker *worker, struct job *job);
void job_deinit(struct job *job);

/* Any verdict but DONE and LOST comes with the worker's failure. */
bool job_answer(struct worker *worker, const struct job *job, enum share_verdict verdict,
		struct span records);

static inline enum share_verdict verdict_of_failure(const struct worker *worker)
{
	return worker->fault == FAULT_UNKNOWN ? VERDICT_UNKNOWN : VERDICT_UNAVAILABLE;
}
