/* mb_get(): from the cache if it can be, else from the daemon. */
#include "client/lib/call.h"
#include "client/lib/result.h"

#include <unistd.h>

#define GET_FLAGS (MB_INHERIT | MB_PARTIAL_PATH | MB_INSERT_PATH | MB_DEFAULT)

/* Asks once a connection. A daemon that has no counters to give is read without a cache. */
static mb_status ask_for_counters(mb_client *client)
{
	mb_status status = client_ok(client, WORDS(TEXT("COUNTERS")));
	struct connection *connection = &client->connection;

	if (!connection_is_open(connection))
		return status;
	client->asked_for_counters = true;
	if (connection->passed_fd >= 0) {
		if (status == MB_OK)
			cache_attach(&client->cache, connection->passed_fd);
		close(connection->passed_fd);
		connection->passed_fd = -1;
	}
	return MB_OK;
}

static mb_status check_usable(struct connection *connection, const mb_record *record,
			      const char *property)
{
	if (record->marks & MB_MARK_HIDDEN)
		return connection_fail(connection, MB_ACCESS_DENIED, "%s is a secret", property);
	if (record->marks & MB_MARK_SEALED)
		return connection_fail(connection, MB_SEALED,
				       "%s was sealed with a key that is not here", property);
	if (record->marks & MB_MARK_UNFIT)
		return connection_fail(connection, MB_INVALID_DATA,
				       "\"%s\" in the file is not a valid value for %s",
				       record->value.string ? record->value.string : "", property);
	return MB_OK;
}

/* Fills the entry from a record or an error. True if it is of a kind that may be kept. */
static bool fill_entry(struct connection *connection, const struct reply *reply,
		       const char *property, struct cache_entry *entry)
{
	struct decoder decoder = { entry, MB_OK };
	mb_record record = { 0 };

	entry->status = connection_status_of(connection, reply);
	if (entry->status != MB_OK) {
		struct span sentence = span_of(connection_error(connection));

		entry->value.string = result_copy(entry, sentence);
		entry->value.size = sentence.size;
		return entry->value.string &&
		       (entry->status == MB_PATH_NOT_FOUND || entry->status == MB_DATA_NOT_FOUND);
	}
	decode_bare_record(&decoder, reply, &record);
	entry->status = connection_decoded(connection, decoder.status);
	if (entry->status == MB_OK)
		entry->status = check_usable(connection, &record, property);
	entry->value = record.value;
	entry->value.owner = record.value.type == MB_DWORD ? NULL : entry;
	return entry->status == MB_OK && !(record.attributes & MB_ATTRIBUTE_SECURE);
}

static inline mb_status return_value(mb_client *client, struct cache_entry *entry, mb_value *value)
{
	if (entry->status != MB_OK) {
		*value = (mb_value){ 0 };
		return connection_fail_with(
			&client->connection, entry->status,
			(struct span){ entry->value.string, entry->value.size });
	}
	*value = entry->value;
	if (value->owner)
		result_share(entry);
	return MB_OK;
}

/* `conditions` is NULL for an entry that came without them. */
static mb_status take_entry(mb_client *client, const struct lookup *lookup,
			    const struct reply *reply, const struct reply *conditions,
			    mb_value *value)
{
	struct cache_entry *entry = result_new(sizeof(*entry));

	if (!entry)
		return connection_fail_memory(&client->connection);
	if (fill_entry(&client->connection, reply, lookup->property.data, entry))
		cache_store(&client->cache, lookup, entry, conditions);

	mb_status status =
		entry->status == MB_OK ? return_value(client, entry, value) : entry->status;

	mb_free(entry);
	return status;
}

static __attribute__((noinline)) mb_status fetch(mb_client *client, mb_handle handle,
						 const struct lookup *lookup, mb_value *value)
{
	bool wants_cache = handle == MB_ROOT && client->cache.most_bytes > 0;
	struct reply *reply = NULL;
	mb_status status = MB_OK;

	*value = (mb_value){ 0 };
	client_check_fork(client);
	if (wants_cache && !client->asked_for_counters)
		status = ask_for_counters(client);
	if (status != MB_OK)
		return status;

	bool cached = wants_cache && client->cache.counters;

	status = client_request(client,
				WORDS(TEXT(cached ? "GETCACHED" : "GETRECORD"),
				      NUMBER_OPTION(NULL, handle, !cached), TEXT(lookup->path.data),
				      TEXT(lookup->property.data), FLAGS(lookup->flags, GET_FLAGS),
				      TEXT("REVEAL")),
				&reply);
	if (status != MB_OK)
		return status;
	if (!cached)
		status = take_entry(client, lookup, reply, NULL, value);
	else if (reply->type == REPLY_ARRAY && reply->size >= 2)
		status = take_entry(client, lookup, &reply->items[0], &reply->items[1], value);
	else
		status = connection_decoded(&client->connection, MB_PROTOCOL_ERROR);
	explicit_bzero(reply, result_of(reply)->bytes - sizeof(struct result));
	mb_free(reply);
	return status;
}

static mb_status refuse(mb_status status, mb_value *value)
{
	if (value)
		*value = (mb_value){ 0 };
	return status;
}

mb_status mb_get(mb_client *client, mb_handle handle, const char *path, const char *property,
		 unsigned flags, mb_value *value)
{
	if (!client || !property || !value)
		return refuse(call_ok(client, WORDS(TEXT(property), CHECK(false, "value is NULL"))),
			      value);
	if (!usage_enter(&client->connection.usage))
		return refuse(MB_MISUSE, value);

	struct lookup lookup = lookup_of(path ? path : "", property, flags);
	struct cache_entry *entry = NULL;

	if (handle == MB_ROOT && !usage_saw_fork(&client->connection.usage))
		entry = cache_find(&client->cache, &lookup);
	return client_leave(client, entry ? return_value(client, entry, value)
					  : fetch(client, handle, &lookup, value));
}

mb_status mb_get_record(mb_client *client, mb_handle handle, const char *path, const char *property,
			unsigned flags, mb_record **record)
{
	return call_result(client,
			   WORDS(TEXT("GETRECORD"), NUMBER(handle), PATH(path), TEXT(property),
				 FLAGS(flags, GET_FLAGS | MB_REVEAL)),
			   &record_shape, record);
}
