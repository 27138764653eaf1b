/* Reads of values: mb_get(), which goes through the cache, and those that do not. */
#include "client/lib/call.h"
#include "client/lib/result.h"

#define GET_FLAGS (MB_INHERIT | MB_PARTIAL_PATH | MB_INSERT_PATH | MB_DEFAULT)
#define LOOKUP_WORDS(lookup) \
	TEXT((lookup)->path.data), TEXT((lookup)->property.data), \
		FLAGS((lookup)->flags, GET_FLAGS), TEXT("REVEAL")

enum {
	LEAST_CACHE_TO_PREFETCH = 1 << 20,
	LARGEST_COPY = 1024,
};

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

/* `stamps` is NULL for an answer that may not be cached. */
static mb_status take_entry(mb_client *client, const struct lookup *lookup,
			    const struct reply *reply, const struct reply *stamps, mb_value *value)
{
	struct cache_entry *entry = cache_entry_new();

	if (!entry)
		return connection_fail_memory(&client->connection);
	if (fill_entry(&client->connection, reply, lookup->property.data, entry) &&
	    cache_set_stamps(entry, stamps))
		cache_store(&client->cache, lookup, entry);

	mb_status status =
		entry->status == MB_OK ? return_value(client, entry, value) : entry->status;

	mb_free(entry);
	return status;
}

/* For a reply that may hold a secret. */
static void wipe(struct reply *reply)
{
	explicit_bzero(reply, result_of(reply)->bytes - sizeof(struct result));
}

static mb_status ask_uncached(mb_client *client, mb_handle handle, const struct lookup *lookup,
			      mb_value *value)
{
	struct reply *reply;
	mb_status status = client_request(
		client, WORDS(TEXT("GETRECORD"), NUMBER(handle), LOOKUP_WORDS(lookup)), &reply);

	if (status != MB_OK)
		return status;
	status = take_entry(client, lookup, reply, NULL, value);
	wipe(reply);
	mb_free(reply);
	return status;
}

/* NULL if the answer may not be cached, or there are no counters. */
static const struct reply *stamps_of(const mb_client *client, const struct reply *reply)
{
	const struct reply *stamps = &reply->items[1];

	return client->cache.counters && reply_is(stamps, REPLY_ARRAY) && stamps->size > 0 ? stamps
											   : NULL;
}

/* A connection's first read is likely a program's start, with more of that key to follow. */
static bool wants_prefetch(mb_client *client, const struct lookup *lookup)
{
	return client->cache.most_bytes >= LEAST_CACHE_TO_PREFETCH &&
	       (!client->asked_for_counters ||
		(client->cache.counters && prefetch_is_due(&client->prefetch, lookup)));
}

static mb_status ask_and_cache(mb_client *client, const struct lookup *lookup, mb_value *value)
{
	bool prefetches = wants_prefetch(client, lookup);
	struct reply *reply;
	mb_status status = client_request(client,
					  WORDS(TEXT("FETCH"), LOOKUP_WORDS(lookup),
						OPTION(NULL, prefetches ? "PREFETCH" : NULL)),
					  &reply);

	if (status != MB_OK)
		return status;

	bool is_whole = reply->type == REPLY_ARRAY && reply->size >= 2;
	const struct reply *stamps = is_whole ? stamps_of(client, reply) : NULL;

	status = is_whole ? take_entry(client, lookup, &reply->items[0], stamps, value)
			  : connection_decoded(&client->connection, MB_PROTOCOL_ERROR);
	if (stamps && reply->size > 2)
		prefetch_keep(&client->prefetch, lookup, reply);
	else
		wipe(reply);
	mb_free(reply);
	return status;
}

static __attribute__((noinline)) mb_status fetch(mb_client *client, mb_handle handle,
						 const struct lookup *lookup, mb_value *value)
{
	bool wants_cache = handle == MB_ROOT && client->cache.most_bytes > 0;
	struct cache_entry *entry = NULL;

	*value = (mb_value){ 0 };
	if (wants_cache && !usage_saw_fork(&client->connection.usage))
		entry = prefetch_take(&client->prefetch, &client->cache, lookup);
	if (entry) {
		mb_status status = return_value(client, entry, value);

		mb_free(entry);
		return status;
	}
	client_check_fork(client);
	return wants_cache ? ask_and_cache(client, lookup, value)
			   : ask_uncached(client, handle, lookup, value);
}

/* A short text is copied, since threads that count references to one entry slow each other. */
static mb_status return_to_thread(struct cache_entry *entry, mb_value *value)
{
	const mb_value *kept = &entry->value;
	const void *data = kept->string ? kept->string : kept->bytes;

	if (entry->status != MB_OK) {
		*value = (mb_value){ 0 };
		thread_error_set(ERROR_OF_SHARED_CLIENT, kept->string);
		return entry->status;
	}

	void *copy = data && kept->size <= LARGEST_COPY ? result_new(kept->size + 1) : NULL;

	*value = *kept;
	if (copy) {
		value->owner = memcpy(copy, data, kept->size);
		value->string = kept->string ? copy : NULL;
		value->bytes = kept->bytes ? copy : NULL;
	} else if (kept->owner) {
		result_share(entry);
	}
	return MB_OK;
}

static __attribute__((noinline)) mb_status get_shared(mb_client *client, mb_handle handle,
						      const struct lookup *lookup, mb_value *value)
{
	struct cache_entry *entry = NULL;
	mb_status status = MB_OK;

	if (handle == MB_ROOT && !usage_saw_fork(&client->connection.usage)) {
		pthread_mutex_t *reader_lock = thread_locks_for_reading(client->cache.locks);

		pthread_mutex_lock(reader_lock);
		entry = cache_find(&client->cache, lookup);
		if (entry)
			status = return_to_thread(entry, value);
		pthread_mutex_unlock(reader_lock);
	}
	if (entry)
		return status;
	*value = (mb_value){ 0 };
	status = client_enter(client);
	if (status != MB_OK)
		return status;
	/* The thread before may have fetched it. */
	entry = handle == MB_ROOT ? cache_find(&client->cache, lookup) : NULL;
	return client_leave(client, entry ? return_value(client, entry, value)
					  : fetch(client, handle, lookup, value));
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

	struct lookup lookup = lookup_of(path ? path : "", property, flags);
	struct cache_entry *entry = NULL;

	if (client->cache.locks)
		return get_shared(client, handle, &lookup, value);
	if (!usage_enter(&client->connection.usage))
		return refuse(MB_MISUSE, value);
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

static mb_status take_text(struct connection *connection, const struct reply *reply, char **text)
{
	if (reply->type != REPLY_STRING)
		return connection_decoded(connection, MB_PROTOCOL_ERROR);
	*text = result_new(reply->size + 1);
	if (!*text)
		return connection_fail_memory(connection);
	memcpy(*text, reply->string, reply->size);
	return MB_OK;
}

mb_status mb_get_config(mb_client *client, mb_handle handle, const char *path, unsigned flags,
			char **json)
{
	if (!json)
		return call_ok(client, WORDS(CHECK(false, "json is NULL")));

	struct reply *reply = NULL;
	mb_status status = client_enter(client);

	*json = NULL;
	if (status != MB_OK)
		return status;
	status = client_request(client,
				WORDS(TEXT("GETCONFIG"), NUMBER(handle), PATH(path),
				      FLAGS(flags, MB_PARTIAL_PATH | MB_REVEAL)),
				&reply);
	if (status == MB_OK) {
		status = take_text(&client->connection, reply, json);
		wipe(reply);
		mb_free(reply);
	}
	return client_leave(client, status);
}
