/* The timers and watches that ask for rounds. They only set a reason; the next turn acts on it. */
#include "daemon/server/file_sync/schedule.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/definition.h"
#include "daemon/store/history/history.h"

enum {
	QUIET_MS = 1000,
	IDLE_POLL_MS = 5000,
	BUSY_POLL_MS = 500, /* while something stands in the way, or events are unavailable */
	BUSY_CHANGES = 30,  /* more than these in one period put the save off */
	MOST_POSTPONEMENTS = 5,
	MOST_BACKOFF = 4,
};

static void want(struct schedule *schedule, unsigned reasons)
{
	schedule->wanted |= reasons;
}

static void on_poll(uv_timer_t *timer)
{
	want(timer->data, SYNC_POLL);
}

static void on_quiet(uv_timer_t *timer)
{
	want(timer->data, SYNC_QUIET);
}

void schedule_quiet_round(struct schedule *schedule)
{
	uv_timer_start(&schedule->quiet_timer, on_quiet, QUIET_MS, 0);
}

static void on_file_event(uv_fs_event_t *events, const char *name, int kinds, int status)
{
	const struct file_watch *watch = CONTAINER_OF(events, struct file_watch, events);
	const char *slash = strrchr(watch->path, '/');

	(void)kinds;
	if (status < 0 || !name || strcmp(name, slash ? slash + 1 : watch->path) == 0)
		want(events->data, SYNC_FILE_EVENT);
	else if (strcmp(name, STATE_FOLDER) == 0 || strcmp(name, ".") == 0)
		schedule_quiet_round(events->data);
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

/* Whoever is at work in state/ gets a second to finish, unless a commit needs to know sooner. */
static void on_stamp_event(uv_fs_event_t *events, const char *name, int kinds, int status)
{
	struct schedule *schedule = events->data;

	(void)name, (void)kinds, (void)status;
	schedule->state_touched = schedule->server->committer.paused = true;
	schedule_quiet_round(schedule);
}

/* Watching state/ itself would cost an event for each commit. Whatever replaces it hits the stamp.
 */
static void watch_stamp(struct schedule *schedule)
{
	if (schedule->watched_stamp == schedule->server->state.status.files.stamp)
		return;
	schedule->watched_stamp = schedule->server->state.status.files.stamp;
	uv_fs_event_stop(&schedule->stamp_watch);
	uv_fs_event_start(&schedule->stamp_watch, on_stamp_event,
			  folder_file(schedule->server->state.folder, STATE_FOLDER "/stamp").text,
			  0);
}

void schedule_watch_again(struct schedule *schedule)
{
	struct file_watch *watches = schedule->watches;

	watch_file(&watches[0], NULL);
	watch_file(&watches[1], NULL);
	watch_file(&watches[0], folder_file(schedule->server->state.folder, METABASE_NAME).text);
	watch_stamp(schedule);
}

static bool is_blind(const struct file_watch *watch)
{
	return watch->path && !uv_is_active((const uv_handle_t *)&watch->events);
}

static void on_save_due(uv_timer_t *timer)
{
	struct schedule *schedule = timer->data;
	bool busy = schedule->in_period > BUSY_CHANGES;

	schedule->in_period = 0;
	if (busy && schedule->postponed++ < MOST_POSTPONEMENTS)
		uv_timer_start(timer, on_save_due,
			       schedule->server->state.config.save_delay_seconds * 1000, 0);
	else
		want(schedule, SYNC_SAVE);
}

static bool is_blocked(const struct schedule *schedule)
{
	return schedule->server->state.status.save.status != STATUS_OK;
}

/* A file that is only wrong is left to its author until there is something else to save. */
static bool save_is_due(const struct store_status *status, const struct snapshot *memory)
{
	const struct file_state *files = &status->files;
	bool behind = memory->file_number > files->saved_number ||
		      (!status->metabase_failed && (!version_equal(files->based, files->saved) ||
						    files->metabase.state == FILE_MISSING));

	if (behind && !metabase_awaits_start(status, memory))
		return true;
	return !status->schema_failed &&
	       (files->schema.state == FILE_MISSING || files->schema_behind ||
		memory->schema_number > files->schema_number);
}

static void time_save(struct schedule *schedule)
{
	if (!save_is_due(&schedule->server->state.status, &schedule->server->state.now)) {
		uv_timer_stop(&schedule->save_timer);
	} else if (!uv_is_active((uv_handle_t *)&schedule->save_timer)) {
		schedule->in_period = schedule->postponed = 0;
		uv_timer_start(&schedule->save_timer, on_save_due,
			       schedule->server->state.config.save_delay_seconds * 1000, 0);
	}
}

bool schedule_wants_retry(const struct schedule *schedule)
{
	return is_blocked(schedule) && uv_now(schedule->server->state.loop) >= schedule->retry_ms;
}

bool schedule_wants_checkpoint(const struct schedule *schedule)
{
	const struct server *server = schedule->server;

	return server->committer.journal_bytes > server->state.config.limits.journal_bytes;
}

static void review_settings(struct schedule *schedule)
{
	struct settings settings = snapshot_settings(&schedule->server->state.now);

	if (settings.history_forced && !schedule->warned_of_history)
		log_event(EVENT_HISTORY_FORCED, "EnableHistory is 0, but history stays on while "
						"EnableEditWhileRunning is 1");
	schedule->warned_of_history = settings.history_forced;
	if (settings.live_editing && !schedule->was_live)
		want(schedule, SYNC_POLL);
	schedule->was_live = settings.live_editing;
}

/* The settings are on /LM. */
static bool changes_top_level(const struct changes *changes)
{
	for (size_t i = 0; i < changes->count; i++)
		if (!strchr(changes->items[i].path + 1, '/'))
			return true;
	return false;
}

static bool is_secret(const struct value *value)
{
	return value->kind == VALUE_DEFINITION ? definition_is_secret(value)
					       : value_is_secret(value);
}

/* Whether it seals what MetaBase.xml may have in clear. */
static bool makes_secret(const struct transaction *transaction)
{
	const struct changes *changes = &transaction->changes;
	bool gains_secret = false, loses_plain = false;

	for (size_t i = 0; (changes->redefines || transaction->schema) && i < changes->count; i++) {
		const struct change *change = &changes->items[i];
		bool was_plain = change->before && !is_secret(change->before);

		if (was_plain && change->after && is_secret(change->after))
			return true;
		/* A name that had no definition moves to another slot. */
		gains_secret |= !change->before && change->after && value_is_secret(change->after);
		loses_plain |=
			was_plain && change->before->kind != VALUE_DEFINITION && !change->after;
	}
	return gains_secret && loses_plain;
}

void schedule_note_commit(struct schedule *schedule, const struct transaction *transaction)
{
	if (schedule_wants_checkpoint(schedule) &&
	    schedule->server->state.status.write_error.status == STATUS_OK)
		want(schedule, SYNC_POLL);
	if (!transaction_reaches_file(transaction))
		return;
	if (makes_secret(transaction) || transaction_changes_membership(transaction))
		want(schedule, SYNC_SAVE);
	time_save(schedule);
	if (!schedule->unseen_ms)
		schedule->unseen_ms = uv_now(schedule->server->state.loop);
	if (schedule->unsaved++ == 0)
		schedule->unsaved_ms = uv_now(schedule->server->state.loop);
	schedule->in_period++;
	if (changes_top_level(&transaction->changes))
		review_settings(schedule);
}

/* Finding a disk still full costs a whole save, so those retries slow down. */
static void time_retry(struct schedule *schedule, const struct round *round)
{
	if (schedule->server->state.status.save.status != STATUS_DISK_ERROR) {
		schedule->retry_ms = schedule->backoff = 0;
	} else if (round->retry_save || (round->reasons & SYNC_SAVE)) {
		schedule->retry_ms = uv_now(schedule->server->state.loop) +
				     ((uint64_t)BUSY_POLL_MS << schedule->backoff);
		schedule->backoff += schedule->backoff < MOST_BACKOFF;
	}
}

void schedule_review(struct schedule *schedule, const struct round *round, const char *target)
{
	const struct store_status *status = &schedule->server->state.status;

	watch_file(&schedule->watches[1],
		   strcmp(target, schedule->watches[0].path) ? target : NULL);
	watch_stamp(schedule);
	/* A secret that was typed in the clear is sealed at once, and not after the save delay. */
	if (status->files.clear_secrets > 0 && !status->metabase_failed &&
	    !schedule->server->committer.paused &&
	    !metabase_awaits_start(status, &schedule->server->state.now))
		want(schedule, SYNC_SAVE);
	time_save(schedule);
	time_retry(schedule, round);

	bool busy = is_blocked(schedule) || schedule->server->committer.paused ||
		    status->handling != HANDLING_DONE || status->write_error.status != STATUS_OK ||
		    schedule_wants_checkpoint(schedule) || is_blind(&schedule->watches[0]) ||
		    is_blind(&schedule->watches[1]);

	uv_timer_start(&schedule->poll_timer, on_poll, busy ? BUSY_POLL_MS : IDLE_POLL_MS, 0);
}

void schedule_start(struct schedule *schedule, struct server *server)
{
	uv_timer_t *timers[] = { &schedule->save_timer, &schedule->poll_timer,
				 &schedule->quiet_timer };

	const struct file_state *files = &server->state.status.files;

	schedule->server = server;
	schedule->unsaved_ms = uv_now(server->state.loop);
	if (server->state.now.file_number > files->saved_number)
		schedule->unsaved = server->state.now.file_number - files->saved_number;
	if (schedule->unsaved > UINT32_MAX) /* numbers were skipped, so they are no count */
		schedule->unsaved = 1;
	/* The file may have changed between its reading and the start of the watch. */
	want(schedule, SYNC_POLL);
	for (size_t i = 0; i < COUNT_OF(timers); i++) {
		uv_timer_init(schedule->server->state.loop, timers[i]);
		timers[i]->data = schedule;
	}
	for (size_t i = 0; i < COUNT_OF(schedule->watches); i++) {
		uv_fs_event_init(schedule->server->state.loop, &schedule->watches[i].events);
		schedule->watches[i].events.data = schedule;
	}
	uv_fs_event_init(schedule->server->state.loop, &schedule->stamp_watch);
	schedule->stamp_watch.data = schedule;
	schedule_watch_again(schedule);
	review_settings(schedule);
	time_save(schedule);
}

void schedule_deinit(struct schedule *schedule)
{
	for (size_t i = 0; i < COUNT_OF(schedule->watches); i++)
		free(schedule->watches[i].path);
}
