/* When the keeper looks and saves: file events, a slow poll as a net, and the save delay. */
#include "daemon/base/memory.h"
#include "daemon/server/file_sync/internal.h"
#include "daemon/store/history.h"

enum {
	QUIET_MS = 1000,
	IDLE_POLL_MS = 5000,
	BUSY_POLL_MS = 500, /* while something stands in the way, or events are unavailable */
	BUSY_CHANGES = 30,  /* more than these in one period put the save off */
	MOST_POSTPONEMENTS = 5,
	MOST_BACKOFF = 4,
};

static void on_poll(uv_timer_t *timer)
{
	file_sync_request(timer->data, SYNC_POLL, NULL);
}

static void on_quiet(uv_timer_t *timer)
{
	file_sync_request(timer->data, SYNC_QUIET, NULL);
}

void schedule_quiet_look(struct server *server)
{
	uv_timer_start(&server->file_sync.quiet_timer, on_quiet, QUIET_MS, 0);
}

static void on_file_event(uv_fs_event_t *events, const char *name, int kinds, int status)
{
	const struct file_watch *watch = CONTAINER_OF(events, struct file_watch, events);
	const char *slash = strrchr(watch->path, '/');

	(void)kinds;
	if (status < 0 || !name || strcmp(name, slash ? slash + 1 : watch->path) == 0)
		file_sync_request(events->data, SYNC_LOOK, NULL);
	else if (strcmp(name, STATE_FOLDER) == 0 || strcmp(name, ".") == 0)
		schedule_quiet_look(events->data);
}

/* A watch follows the inode, and editors replace the file, so it is the folder that is watched. */
static void watch_file(struct file_watch *watch, const char *path)
{
	if (watch->path && path && strcmp(watch->path, path) == 0)
		return;
	uv_fs_event_stop(&watch->events);
	free(watch->path);
	watch->path = path ? memory_string(span_of(path)) : NULL;

	int result = path ? uv_fs_event_start(&watch->events, on_file_event,
					      filename_beside(path, ".").text, 0)
			  : 0;

	if (result < 0)
		log_file_event(EVENT_WATCH_FAILED, path, "cannot be watched (%s), so it is polled",
			       uv_strerror(result));
}

static void on_stamp_event(uv_fs_event_t *events, const char *name, int kinds, int status)
{
	(void)name, (void)kinds, (void)status;
	schedule_quiet_look(events->data); /* whoever is at work there gets time to finish */
}

/* Watching state/ itself would cost an event for each commit. Whatever replaces it hits the stamp.
 */
static void watch_stamp(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (file_sync->watched_stamp == server->status.files.stamp)
		return;
	file_sync->watched_stamp = server->status.files.stamp;
	uv_fs_event_stop(&file_sync->stamp_watch);
	uv_fs_event_start(&file_sync->stamp_watch, on_stamp_event,
			  folder_file(&server->store.folder, STATE_FOLDER "/stamp").text, 0);
}

void schedule_watch_again(struct server *server)
{
	struct file_watch *watches = server->file_sync.watches;

	watch_file(&watches[0], NULL);
	watch_file(&watches[1], NULL);
	watch_file(&watches[0], folder_file(&server->store.folder, METABASE_NAME).text);
	watch_stamp(server);
}

static bool is_blind(const struct file_watch *watch)
{
	return watch->path && !uv_is_active((const uv_handle_t *)&watch->events);
}

static void on_save_due(uv_timer_t *timer)
{
	struct server *server = timer->data;
	struct file_sync *file_sync = &server->file_sync;
	bool busy = file_sync->in_period > BUSY_CHANGES;

	file_sync->in_period = 0;
	if (busy && file_sync->postponed++ < MOST_POSTPONEMENTS)
		uv_timer_start(timer, on_save_due, server->config.save_delay_seconds * 1000, 0);
	else
		file_sync_request(server, SYNC_SAVE, NULL);
}

static bool is_blocked(const struct server *server)
{
	return server->status.save.status != STATUS_OK;
}

/* A file that is only wrong is left to its author until there is something else to save. */
static bool save_is_due(const struct server *server)
{
	const struct file_state *files = &server->status.files;

	bool behind =
		server->now.file_number > files->saved_number ||
		(!server->status.metabase_failed && (!version_equal(files->based, files->saved) ||
						     files->metabase.state == FILE_MISSING));

	if (behind && !metabase_awaits_start(&server->status, &server->now))
		return true;
	return !server->status.schema_failed &&
	       (files->schema.state == FILE_MISSING || files->schema_behind ||
		server->now.schema_number > files->schema_number);
}

static void time_save(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (!save_is_due(server)) {
		uv_timer_stop(&file_sync->save_timer);
	} else if (!uv_is_active((uv_handle_t *)&file_sync->save_timer)) {
		file_sync->in_period = file_sync->postponed = 0;
		uv_timer_start(&file_sync->save_timer, on_save_due,
			       server->config.save_delay_seconds * 1000, 0);
	}
}

bool schedule_wants_retry(const struct server *server)
{
	return is_blocked(server) && uv_now(&server->loop) >= server->file_sync.retry_ms;
}

static void review_settings(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	struct settings settings = snapshot_settings(&server->now);

	if (settings.history_forced && !file_sync->warned_of_history)
		log_event(EVENT_HISTORY_FORCED, "EnableHistory is 0, but history stays on while "
						"EnableEditWhileRunning is 1");
	file_sync->warned_of_history = settings.history_forced;
	if (settings.live_editing && !file_sync->was_live)
		file_sync_request(server, SYNC_POLL, NULL);
	file_sync->was_live = settings.live_editing;
}

void file_sync_note_commit(struct server *server, const struct transaction *transaction)
{
	struct file_sync *file_sync = &server->file_sync;

	if (server->committer.journal_bytes > server->config.limits.journal_bytes &&
	    server->status.write_error.status == STATUS_OK)
		file_sync_request(server, SYNC_POLL, NULL);
	if (!transaction->schema && !changes_reach_file(&transaction->changes))
		return;
	time_save(server);
	file_sync->unsaved++;
	file_sync->in_period++;
	review_settings(server);
}

/* Finding a disk still full costs a whole save, so those retries slow down. */
static void time_retry(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (server->status.save.status != STATUS_DISK_ERROR) {
		file_sync->retry_ms = file_sync->backoff = 0;
	} else if (file_sync->retry || (file_sync->round.reasons & SYNC_SAVE)) {
		file_sync->retry_ms =
			uv_now(&server->loop) + ((uint64_t)BUSY_POLL_MS << file_sync->backoff);
		file_sync->backoff += file_sync->backoff < MOST_BACKOFF;
	}
}

void schedule_review(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	const struct store_status *status = &server->status;
	const char *target = file_sync->target.text;

	watch_file(&file_sync->watches[1],
		   strcmp(target, file_sync->watches[0].path) ? target : NULL);
	watch_stamp(server);
	if (status->files.clear_secrets > 0 && !status->metabase_failed &&
	    !server->committer.paused && !metabase_awaits_start(status, &server->now))
		file_sync_request(server, SYNC_SAVE, NULL);
	time_save(server);
	time_retry(server);

	bool busy = is_blocked(server) || server->committer.paused || status->edit_pending ||
		    status->write_error.status != STATUS_OK ||
		    server->committer.journal_bytes > server->config.limits.journal_bytes ||
		    is_blind(&file_sync->watches[0]) || is_blind(&file_sync->watches[1]);

	uv_timer_start(&file_sync->poll_timer, on_poll, busy ? BUSY_POLL_MS : IDLE_POLL_MS, 0);
}

void schedule_start(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;
	uv_timer_t *timers[] = { &file_sync->save_timer, &file_sync->poll_timer,
				 &file_sync->quiet_timer, &file_sync->lock_timer };

	for (size_t i = 0; i < COUNT_OF(timers); i++) {
		uv_timer_init(&server->loop, timers[i]);
		timers[i]->data = server;
	}
	for (size_t i = 0; i < COUNT_OF(file_sync->watches); i++) {
		uv_fs_event_init(&server->loop, &file_sync->watches[i].events);
		file_sync->watches[i].events.data = server;
	}
	uv_fs_event_init(&server->loop, &file_sync->stamp_watch);
	file_sync->stamp_watch.data = server;
	schedule_watch_again(server);
	review_settings(server);
	time_save(server);
}

void schedule_deinit(struct file_sync *file_sync)
{
	for (size_t i = 0; i < COUNT_OF(file_sync->watches); i++)
		free(file_sync->watches[i].path);
}
