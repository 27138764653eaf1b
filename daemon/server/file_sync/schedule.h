/*
 * When rounds run: file events, a slow poll as a net, the save delay and retries. All on the loop.
 */
#pragma once

#include "daemon/server/server.h"
#include "daemon/store/round.h"

struct file_watch {
	uv_fs_event_t events;
	char *path;
};

struct schedule {
	struct server *server;
	unsigned wanted; /* the reasons for the next round */

	uint64_t unsaved, in_period; /* transactions */
	/* When the oldest unsaved one came; and the first that no round has seen, or 0. */
	uint64_t unsaved_ms, unseen_ms;
	unsigned postponed, backoff;
	uint64_t retry_ms;
	bool was_live, warned_of_history;
	uv_timer_t save_timer, poll_timer, quiet_timer;

	struct file_watch watches[2]; /* MetaBase.xml, and its target if it is a link */
	uv_fs_event_t stamp_watch;
	uint64_t watched_stamp;
	bool state_touched; /* since the last round began */
};

void schedule_start(struct schedule *schedule, struct server *server);
void schedule_deinit(struct schedule *schedule);

void schedule_note_commit(struct schedule *schedule, const struct transaction *transaction);
bool schedule_wants_retry(const struct schedule *schedule);
bool schedule_wants_checkpoint(const struct schedule *schedule);
void schedule_quiet_round(struct schedule *schedule);
/* The folder may be another one than it was. */
void schedule_watch_again(struct schedule *schedule);
/* After each round. `target` is where the links of MetaBase.xml lead. */
void schedule_review(struct schedule *schedule, const struct round *round, const char *target);
