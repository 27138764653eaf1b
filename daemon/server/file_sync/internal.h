/* What the keeper's own files share. */
#pragma once

#include "daemon/base/log.h"
#include "daemon/server/connection.h"

typedef void keeper_step(struct server *server);

/* Runs `work` on the history worker with a fresh `snapshot`, and `then` on the loop. */
void keeper_work(struct server *server, keeper_step *work, keeper_step *then);

/* For `lock`, which the caller has made. */
void keeper_lock(struct server *server, keeper_step *granted, uv_timer_cb timed_out,
		 uint64_t wait_ms);
void keeper_unlock(struct keeper *keeper);

/* The steps of a round, in order. Each goes on to the next when it is through. */
void keeper_check_state(struct server *server);
void keeper_reload(struct server *server);
void keeper_look(struct server *server);
void keeper_save(struct server *server);

/* Ends a round in which no file may be touched. */
void keeper_abandon_round(struct server *server);
/* For a round that waits until no batch is on its way to the journal. */
void keeper_rewrite_state(struct server *server);

/* On the worker, since its tree may be large. */
void keeper_drop_edit(struct server *server);

/* schedule.c: the timers and watches that ask for rounds. */
void schedule_start(struct server *server);
void schedule_review(struct server *server);	  /* after each round */
void schedule_watch_again(struct server *server); /* the folder may be another one */
void schedule_quiet_look(struct server *server);
bool schedule_wants_retry(const struct server *server);
void schedule_deinit(struct keeper *keeper);
