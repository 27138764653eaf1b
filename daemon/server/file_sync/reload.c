/* A reload: the configuration, and a hand edit of MBSchema.xml. */
#include "daemon/base/service.h"
#include "daemon/server/file_sync/internal.h"
#include "daemon/server/handle.h"

static const uint64_t schema_wait_ms = 5000;

static void finish_schema(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	if (keeper->has_schema)
		store_finish_schema(&server->store, &keeper->snapshot, &keeper->schema_edit);
	schema_edit_deinit(&keeper->schema_edit);
	transaction_unref(keeper->commit.transaction);
	keeper->commit.transaction = NULL;
}

static void schema_finished(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	if (server->status.failed_edits > keeper->failed_edits && !keeper->reload_error.status)
		problems_to_error(&server->status.edit.problems, SCHEMA_NAME,
				  &keeper->reload_error);
	keeper_look(server);
}

static void schema_committed(struct commit *commit, const struct error *error)
{
	struct server *server = CONTAINER_OF(commit, struct server, keeper.commit);
	struct keeper *keeper = &server->keeper;

	if (error) {
		log_event(EVENT_EDIT_REJECTED, SCHEMA_NAME " was not reloaded: %s", error->text);
		keeper->reload_error = *error;
		keeper->has_schema = false;
	}
	keeper_unlock(keeper);
	keeper_work(server, finish_schema, schema_finished);
}

static void merge_schema(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	keeper->commit.transaction = store_merge_schema(&server->store, &keeper->snapshot,
							&keeper->schema_edit, &server->self, false);
}

static void commit_schema(struct server *server)
{
	struct commit *commit = &server->keeper.commit;
	struct error error;

	commit->done = schema_committed;
	if (!commit->transaction || !commit_submit(server, commit, true, &error))
		schema_committed(commit, commit->transaction ? &error : NULL);
}

static void schema_locked(struct server *server)
{
	keeper_work(server, merge_schema, commit_schema);
}

static void schema_timed_out(uv_timer_t *timer)
{
	CLEANUP(buffer_deinit) struct buffer holder = { 0 };
	struct server *server = CONTAINER_OF(timer, struct server, keeper.lock_timer);
	const struct lock *blocker =
		locks_blocker(&server->locks, &server->keeper.lock->lock, true);
	struct error error;

	if (blocker)
		handle_describe(handle_of(blocker), NULL, &holder);
	error_format(&error, STATUS_PATH_BUSY, "the schema cannot change while %s",
		     buffer_string(&holder));
	schema_committed(&server->keeper.commit, &error);
}

static void read_again(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	keeper->has_config =
		config_load(&keeper->config, &server->options, &keeper->config_failure);
	keeper->has_schema = store_look_at_schema(&server->store, &keeper->snapshot,
						  &keeper->schema_edit, &keeper->reload_error);
	if (!keeper->has_schema)
		schema_edit_deinit(&keeper->schema_edit);
}

static void was_read_again(struct server *server)
{
	struct keeper *keeper = &server->keeper;

	keeper->config_error.status = STATUS_OK;
	if (keeper->has_config) {
		server_take_config(server, &keeper->config);
	} else {
		log_event(EVENT_CONFIG_REJECTED, "%s; the settings stay as they were",
			  keeper->config_failure.text);
		keeper->config_failure.status = STATUS_INVALID_DATA;
		keeper->reload_error = keeper->config_error = keeper->config_failure;
	}
	if (!keeper->has_schema) {
		keeper_look(server);
		return;
	}
	keeper->lock = handle_new(server, NULL, "/");
	keeper_lock(server, schema_locked, schema_timed_out, schema_wait_ms);
}

void keeper_reload(struct server *server)
{
	service_reloading();
	keeper_work(server, read_again, was_read_again);
}
