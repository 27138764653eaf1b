#include "daemon/server/handle.h"

#include "daemon/base/log.h"
#include "daemon/base/memory.h"
#include "daemon/server/connection.h"

#include <inttypes.h>

static const uint64_t large_draft = 64 * KIB;

struct handle *handle_new(struct server *server, struct connection *connection, const char *path)
{
	struct handle *handle = memory_new(sizeof(*handle));

	*handle = (struct handle){
		.lock = { .owner = connection ? (void *)connection : server,
			  .paths = &handle->folded,
			  .path_count = 1 },
		.server = server,
		.connection = connection,
		.path = memory_string(span_of(path)),
		.folded = path_fold(path),
		.since_ms = uv_now(&server->loop),
	};
	return handle;
}

struct spellings {
	char *folded;
	const char *spelt;
};

static int compare_folded(const void *a, const void *b)
{
	return strcmp(((const struct spellings *)a)->folded, ((const struct spellings *)b)->folded);
}

void handle_cover(struct handle *handle, const char *const *paths, size_t count)
{
	CLEANUP(memory_release) struct spellings *sorted = memory_new(count * sizeof(*sorted));

	for (size_t i = 0; i < count; i++)
		sorted[i] = (struct spellings){ path_fold(paths[i]), paths[i] };
	qsort(sorted, count, sizeof(*sorted), compare_folded);
	handle->lock.paths = memory_new(count * sizeof(char *));
	handle->lock.path_count = count;
	handle->spelt = memory_new(count * sizeof(char *));
	for (size_t i = 0; i < count; i++) {
		handle->lock.paths[i] = sorted[i].folded;
		handle->spelt[i] = sorted[i].spelt;
	}
}

static void uncover(struct handle *handle)
{
	for (size_t i = 0; i < handle->lock.path_count; i++)
		free(handle->lock.paths[i]);
	free(handle->lock.paths);
	free(handle->spelt);
}

static struct handle *linked_handle(const struct link *link)
{
	return CONTAINER_OF(link, struct handle, link);
}

static uint64_t first_expiry(const struct connection *connection)
{
	uint64_t first = UINT64_MAX;

	LIST_EACH (link, &connection->handles)
		if (linked_handle(link)->expires_ms < first)
			first = linked_handle(link)->expires_ms;
	return first;
}

static void expire_handles(uv_timer_t *timer)
{
	struct connection *connection = timer->data;
	uint64_t now = uv_now(timer->loop);

	LIST_EACH_SAFE (link, &connection->handles)
		if (linked_handle(link)->expires_ms <= now)
			handle_break(linked_handle(link), "it was held past limits.hold_seconds");
	if (!list_empty(&connection->handles))
		uv_timer_start(timer, expire_handles, first_expiry(connection) - now, 0);
}

/* A handle that went ahead of a waiter gets no more time than those that the waiter awaits. */
static void limit_hold(struct handle *handle)
{
	struct connection *connection = handle->connection;
	uint64_t first = first_expiry(connection), now = handle->since_ms;

	handle->expires_ms = now + handle->server->config.limits.hold_seconds * 1000;
	if (handle->lock.overtook && first < handle->expires_ms)
		handle->expires_ms = first;
	first = first < handle->expires_ms ? first : handle->expires_ms;
	uv_timer_start(&connection->hold, expire_handles, first > now ? first - now : 0, 0);
}

void handle_register(struct handle *handle)
{
	struct connection *connection = handle->connection;
	struct server *server = handle->server;

	handle->number = connection->last_handle = server->next_handle++;
	handle->depth = path_depth(handle->path);
	handle->opened_number = server->now.number;
	handle->garbage_at_open = server->garbage_bytes;
	handle->since_ms = uv_now(&server->loop);
	if (!connection->peer.administrator)
		limit_hold(handle);
	list_append(&connection->handles, &handle->link);
	connection->handle_count++;
	connection->account->handles++;
	server->stats.handles++;
}

void handle_detach(struct handle *handle)
{
	if (!list_linked(&handle->link))
		return;
	list_remove(&handle->link);
	handle->connection->handle_count--;
	handle->connection->account->handles--;
	handle->server->stats.handles--;
}

void handle_unlock(struct handle *handle)
{
	if (handle->lock.state == LOCK_IDLE)
		return;
	locks_release(&handle->lock);
	handle->server->locks_changed = true;
}

void handle_drop_draft(struct handle *handle)
{
	if (handle->root && (handle->is_snapshot || handle->bytes > large_draft))
		server_discard_tree(handle->server, handle->root);
	else
		key_unref(handle->root);
	if (handle->bytes > 0)
		connection_refund(handle->connection, handle->bytes);
	handle->server->garbage_bytes += handle->bytes;
	changes_deinit(&handle->notes);
	free(handle->failure);
	handle->root = NULL;
	handle->failure = NULL;
	handle->bytes = 0;
}

void handle_close(struct handle *handle)
{
	handle_detach(handle);
	handle_unlock(handle);
	handle_drop_draft(handle);
	if (handle->spelt)
		uncover(handle);
	free(handle->path);
	free(handle->folded);
	free(handle);
}

/* One that is committing on its way down to reading is left for its call to close. */
static void take_away(struct handle *handle)
{
	struct call *call = &handle->connection->call;

	if (call->handle == handle)
		handle_detach(handle);
	else
		handle_close(handle);
}

void handles_close_all(struct connection *connection)
{
	LIST_EACH_SAFE (link, &connection->handles)
		take_away(linked_handle(link));
}

void handle_break(struct handle *handle, const char *reason)
{
	CLEANUP(buffer_deinit) struct buffer holder = { 0 };
	struct call *call = &handle->connection->call;
	bool upgrading = handle->lock.state == LOCK_UPGRADING;

	handle_describe(handle, NULL, &holder);
	log_event(EVENT_HANDLE_BROKEN, "closed a handle because %s: %s", reason,
		  buffer_string(&holder));
	take_away(handle);
	if (upgrading) {
		uv_timer_stop(&call->connection->wait);
		error_format(&call->error, STATUS_INVALID_HANDLE,
			     "the handle was closed because %s", reason);
		call_resume(call, call_failed);
	}
}

void handles_review_rights(struct connection *connection)
{
	LIST_EACH_SAFE (link, &connection->handles) {
		struct handle *handle = linked_handle(link);
		unsigned needed = handle->lock.write ? RIGHT_WRITE : RIGHT_READ;

		if (!(access_rights(handle->server->config.access, &connection->peer,
				    handle->path) &
		      needed))
			handle_break(handle, "the access rules no longer allow it");
	}
}

bool handles_have_room(const struct connection *connection, struct error *error)
{
	const struct limits *limits = &connection->server->config.limits;

	if (connection->handle_count >= limits->handles_per_client)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "this connection has %" PRIu64
				 " handles already (limits.handles_per_client)",
				 limits->handles_per_client);
	if (!connection->peer.administrator &&
	    connection->account->handles >= limits->handles_per_user)
		return error_set(error, STATUS_LIMIT_EXCEEDED,
				 "this user has %" PRIu64
				 " handles already (limits.handles_per_user)",
				 limits->handles_per_user);
	return true;
}

/* Snapshots keep alive whatever has been replaced since the oldest of them. */
bool snapshots_have_room(const struct connection *connection, struct error *error)
{
	const struct server *server = connection->server;

	if (connection->peer.administrator)
		return true;
	LIST_EACH (each, &server->connections) {
		const struct connection *other = CONTAINER_OF(each, struct connection, link);

		if (other->account != connection->account)
			continue;
		LIST_EACH (link, &other->handles)
			if (linked_handle(link)->is_snapshot &&
			    server->garbage_bytes - linked_handle(link)->garbage_at_open >
				    server->config.limits.bytes_per_user)
				return error_set(error, STATUS_LIMIT_EXCEEDED,
						 "this user's older snapshots must be closed first "
						 "(limits.bytes_per_user)");
	}
	return true;
}

struct handle *handle_find(const struct connection *connection, uint64_t number)
{
	const struct link *list = &connection->handles;

	for (const struct link *link = list->previous; link != list; link = link->previous)
		if (linked_handle(link)->number == number)
			return linked_handle(link);
	return NULL;
}

/* Nothing that a reader's lock covers can change, except in its own client's draft. */
const struct key *handle_view(const struct handle *handle)
{
	if (handle->root)
		return handle->root;
	LIST_EACH (link, &handle->connection->handles)
		if (handle_can_write(linked_handle(link)) &&
		    path_folded_overlap(linked_handle(link)->folded, handle->folded))
			return linked_handle(link)->root;
	return handle->server->now.tree;
}
