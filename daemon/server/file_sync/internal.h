/* What the keeper's own files share. */
#pragma once

#include "daemon/base/log.h"
#include "daemon/server/connection.h"

typedef void file_sync_step(struct server *server);

/* Runs `work` on the history worker with a fresh `snapshot`, and `then` on the loop. */
void file_sync_work(struct server *server, file_sync_step *work, file_sync_step *then);

/* For `lock`, which the caller has made. */
void file_sync_lock(struct server *server, file_sync_step *granted, uv_timer_cb timed_out,
		    uint64_t wait_ms);
void file_sync_unlock(struct file_sync *file_sync);

/* The steps of a round, in order. Each goes on to the next when it is through. */
void file_sync_check_state(struct server *server);
void file_sync_reload(struct server *server);
void file_sync_look(struct server *server);
void file_sync_save(struct server *server);

/* Ends a round in which no file may be touched. */
void file_sync_abandon_round(struct server *server);
/* For a round that waits until no batch is on its way to the journal. */
void file_sync_rewrite_state(struct server *server);

/* On the worker, since its tree may be large. */
void file_sync_drop_edit(struct server *server);

/* schedule.c: the timers and watches that ask for rounds. */
void schedule_start(struct server *server);
void schedule_review(struct server *server);	  /* after each round */
void schedule_watch_again(struct server *server); /* the folder may be another one */
void schedule_quiet_look(struct server *server);
bool schedule_wants_retry(const struct server *server);
void schedule_deinit(struct file_sync *file_sync);
