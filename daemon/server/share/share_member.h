/* What this host knows of a share besides what the journal has. A restart forgets it. */
#pragma once

#include "daemon/server/share/agent.h"
#include "daemon/server/share/turns.h"
#include "daemon/share/record.h"

struct group;

struct member {
	struct link link;
	char name[SHARE_NAME_BYTES];

	struct error obstacle;	 /* why it cannot go on, unless that is STATUS_OK */
	struct error outage;	 /* likewise, why the agent cannot reach etcd */
	struct error warning;	 /* the agent's; only its text, which may be empty */
	bool has_timed_out;	 /* a commit has, since etcd last answered */
	uint64_t compared_ms;	 /* when etcd's head was last seen, or 0 */
	uint64_t known_sequence; /* the furthest that etcd is known to be */

	unsigned requests; /* of the agent about this share, that the daemon is working on */
	uint64_t heard_ms; /* when the last one ended */

	bool lacks_head_key;	/* none of this host's keys made the head that was last seen, ... */
	bool is_evicted;	/* ... and the log or the snapshot has borne that out */
	uint64_t namesake_ms;	/* until when another host is believed to have this name */
	uint64_t displaced_run; /* whose report this host's last replaced, other than its own */
	uint64_t taken_up, awaited_number, awaited_sequence; /* see position_taken_up */

	struct link writes;  /* that wait to be sent: see etcd_stage.c */
	struct group *group; /* those that have been, or NULL */
	struct turns turns;
};

/* Makes one if there is none. It lasts as long as the list. */
struct member *member_named(struct link *members, const char *name);
void members_deinit(struct link *members);

/* After a create or a join, which has just seen etcd. */
void member_begin(struct member *member, const struct agent *agent);
void member_note_head(struct member *member, const struct agent *agent);
void member_stop(struct member *member, const struct error *cause);
void member_note_namesake(struct member *member, const struct agent *agent);

struct share_health {
	enum share_state state;
	struct error problem; /* only its text, which is empty if all is well */
	bool needs_attention;
	uint64_t lag;
};

struct share_health member_health(const struct member *member, const struct share *share,
				  const struct agent *agent);

/* What happened to a frozen share, and what to do. */
void share_explain_freeze(const struct share *share, struct error *error);
