/* A reload: the configuration, and a hand edit of MBSchema.xml. */
#include "daemon/base/service.h"
#include "daemon/server/file_sync/internal.h"
#include "daemon/server/handle.h"

static const uint64_t schema_wait_ms = 5000;

static void finish_schema(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (file_sync->has_schema)
		store_finish_schema(&server->store, &file_sync->snapshot, &file_sync->schema_edit);
	schema_edit_deinit(&file_sync->schema_edit);
	transaction_unref(file_sync->commit.transaction);
	file_sync->commit.transaction = NULL;
}

static void schema_finished(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	if (server->status.failed_edits > file_sync->failed_edits &&
	    !file_sync->reload_error.status)
		problems_to_error(&server->status.edit.problems, SCHEMA_NAME,
				  &file_sync->reload_error);
	file_sync_look(server);
}

static void schema_committed(struct commit *commit, const struct error *error)
{
	struct server *server = CONTAINER_OF(commit, struct server, file_sync.commit);
	struct file_sync *file_sync = &server->file_sync;

	if (error) {
		log_event(EVENT_EDIT_REJECTED, SCHEMA_NAME " was not reloaded: %s", error->text);
		file_sync->reload_error = *error;
		file_sync->has_schema = false;
	}
	file_sync_unlock(file_sync);
	file_sync_work(server, finish_schema, schema_finished);
}

static void merge_schema(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	file_sync->commit.transaction =
		store_merge_schema(&server->store, &file_sync->snapshot, &file_sync->schema_edit,
				   &server->self, false);
}

static void commit_schema(struct server *server)
{
	struct commit *commit = &server->file_sync.commit;
	struct error error;

	commit->done = schema_committed;
	if (!commit->transaction || !commit_submit(server, commit, true, &error))
		schema_committed(commit, commit->transaction ? &error : NULL);
}

static void schema_locked(struct server *server)
{
	file_sync_work(server, merge_schema, commit_schema);
}

static void schema_timed_out(uv_timer_t *timer)
{
	CLEANUP(buffer_deinit) struct buffer holder = { 0 };
	struct server *server = CONTAINER_OF(timer, struct server, file_sync.lock_timer);
	const struct lock *blocker =
		locks_blocker(&server->locks, &server->file_sync.lock->lock, true);
	struct error error;

	if (blocker)
		handle_describe(handle_of(blocker), NULL, &holder);
	error_format(&error, STATUS_PATH_BUSY, "the schema cannot change while %s",
		     buffer_string(&holder));
	schema_committed(&server->file_sync.commit, &error);
}

static void read_again(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	file_sync->has_config =
		config_load(&file_sync->config, &server->options, &file_sync->config_failure);
	file_sync->has_schema =
		store_detect_schema_edit(&server->store, &file_sync->snapshot,
					 &file_sync->schema_edit, &file_sync->reload_error);
	if (!file_sync->has_schema)
		schema_edit_deinit(&file_sync->schema_edit);
}

static void was_read_again(struct server *server)
{
	struct file_sync *file_sync = &server->file_sync;

	file_sync->config_error.status = STATUS_OK;
	if (file_sync->has_config) {
		server_take_config(server, &file_sync->config);
	} else {
		log_event(EVENT_CONFIG_REJECTED, "%s; the settings stay as they were",
			  file_sync->config_failure.text);
		file_sync->config_failure.status = STATUS_INVALID_DATA;
		file_sync->reload_error = file_sync->config_error = file_sync->config_failure;
	}
	if (!file_sync->has_schema) {
		file_sync_look(server);
		return;
	}
	file_sync->lock = handle_new(server, NULL, "/");
	file_sync_lock(server, schema_locked, schema_timed_out, schema_wait_ms);
}

void file_sync_reload(struct server *server)
{
	service_reloading();
	file_sync_work(server, read_again, was_read_again);
}
