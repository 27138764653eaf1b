/*
 * The daemon's side of mbshare, which alone talks to etcd. The agent asks for jobs on one
 * connection for each share's commits, and on one more for everything else.
 */
#pragma once

#include "daemon/server/net/session.h"

/* Its owner fills in the first group, zeroes the rest, and keeps it in place until it is done. */
struct share_job {
	const char *kind, *share;
	bool is_commit;
	bool is_read_only; /* etcd would refuse any write of this host but its report */
	struct buffer mine, head, records;
	/* `records` may be taken. */
	void (*done)(struct share_job *job, enum share_verdict verdict, const char *sentence,
		     struct buffer *records);

	struct link link;
	uint64_t number; /* 0 until the agent has it, and may act on it */
	const struct session *taker;
	uint64_t queued_ms;
	uint64_t heard_ms, patience_ms; /* it is given up that long after the last news of it */
};

struct agent {
	struct state *state;
	bool *changed;
	struct link connections, jobs;
	const struct session *session; /* the one for everything else, or NULL */
	char host[SHARE_NAME_BYTES];
	uint64_t since_ms; /* that it has been here, or away */
	bool lacks_list;   /* of the shares, as it now is */
	uint64_t jobs_taken;
	uint64_t place; /* a hash of the machine's id and the data folder's path */
	uint64_t run;	/* random and not 0, and new at each start of the daemon */
};

/* The caller has filled in the first two members. */
void agent_init(struct agent *agent);

/* The session asks for the jobs of that share, or of none. False if there is another agent. */
bool agent_enlist(struct agent *agent, struct session *session, struct span host, struct span share,
		  struct error *error);
void agent_lose(struct agent *agent, struct session *session); /* takes any session */

/* Whether something that has waited since then can stop hoping for an agent to connect. */
bool agent_is_away(const struct agent *agent, uint64_t since_ms);
#define AGENT_IS_AWAY "mbshare is not running on this host, or cannot reach the daemon"

bool agent_awaits_commit(const struct agent *agent, const char *share);

void agent_submit(struct agent *agent, struct share_job *job);
void share_job_deinit(struct share_job *job); /* also withdraws it */

struct share_job *agent_take_job(struct agent *agent, const struct session *session); /* or NULL */
struct share_job *agent_find_job(const struct agent *agent, uint64_t number);	      /* or NULL */
void share_job_finish(struct share_job *job, enum share_verdict verdict, const char *sentence,
		      struct buffer *records);

/* Ends a job that is overdue, or wakes a connection that has one. False if there is neither. */
bool agent_turn(struct agent *agent);
