/* mb_get_int() and its kin. A cached answer remembers its number, so a hit parses nothing. */
#include "client/lib/call.h"
#include "protocol/scalars.h"

static const char *const expected[] = {
	[READ_AS_INT] = "an int",  [READ_AS_FLOAT] = "a float",
	[READ_AS_BOOL] = "a bool", [READ_AS_DURATION] = "a duration with units",
	[READ_AS_SIZE] = "a size",
};

static bool parse(enum read_as kind, struct span text, union number *number)
{
	switch (kind) {
	case READ_AS_INT:
		return int_parse(text, &number->whole);
	case READ_AS_FLOAT:
		return float_parse(text, &number->real);
	case READ_AS_BOOL:
		return boolean_parse(text, &number->truth);
	case READ_AS_DURATION:
		return duration_parse(text, &number->whole);
	case READ_AS_SIZE:
		return size_parse(text, &number->bytes);
	case READ_AS_NOTHING:
	case READ_AS_CLAIMED:
		break;
	}
	return false;
}

/* A DWORD means what its digits would. */
static bool convert(enum read_as kind, const mb_value *value, union number *number)
{
	char digits[sizeof("4294967295")], *end = digits + sizeof(digits), *first = end;
	uint32_t rest = value->dword;

	if (value->type != MB_DWORD)
		return value->string &&
		       parse(kind, (struct span){ value->string, value->size }, number);
	do {
		*--first = (char)('0' + rest % 10);
		rest /= 10;
	} while (rest > 0);
	return parse(kind, (struct span){ first, (size_t)(end - first) }, number);
}

/* Threads may get here side by side. The first writes the number, and only then says so. */
static __attribute__((noinline)) bool learn(struct cache_entry *entry, enum read_as kind,
					    union number *number)
{
	uint8_t nothing = READ_AS_NOTHING;

	if (entry->status != MB_OK || !convert(kind, &entry->value, number))
		return false;
	if (entry->read_as == nothing &&
	    atomic_compare_exchange_strong(&entry->read_as, &nothing, READ_AS_CLAIMED)) {
		entry->number = *number;
		entry->read_as = (uint8_t)kind;
	}
	return true;
}

static bool read_cache(mb_client *client, const struct lookup *lookup, enum read_as kind,
		       union number *number)
{
	struct cache_entry *entry = cache_find(&client->cache, lookup);

	if (!entry)
		return false;
	if (entry->read_as != kind)
		return learn(entry, kind, number);
	*number = entry->number;
	return true;
}

static bool is_hit(mb_client *client, const char *path, const char *property, unsigned flags,
		   enum read_as kind, union number *number)
{
	struct lookup lookup = lookup_of(path ? path : "", property, flags);
	struct usage *usage = &client->connection.usage;
	pthread_mutex_t *reader_lock =
		client->cache.locks ? thread_locks_for_reading(client->cache.locks) : NULL;

	if (usage_saw_fork(usage))
		return false;
	if (reader_lock)
		pthread_mutex_lock(reader_lock);
	else if (!usage_enter(usage))
		return false;

	bool found = read_cache(client, &lookup, kind, number);

	if (reader_lock)
		pthread_mutex_unlock(reader_lock);
	else
		usage_leave(usage);
	return found;
}

/* The value is not quoted, since it may be a secret. */
static mb_status refuse(mb_client *client, const char *property, enum read_as kind)
{
	mb_status status = client_enter(client);

	if (status != MB_OK)
		return status;
	return client_leave(client, connection_fail(&client->connection, MB_INVALID_DATA,
						    "%s is not %s", property, expected[kind]));
}

/* All but a hit goes through mb_get(), which has the rules and the errors. */
static __attribute__((noinline)) mb_status fetch(mb_client *client, mb_handle handle,
						 const char *path, const char *property,
						 unsigned flags, enum read_as kind,
						 union number *number)
{
	mb_value value;
	mb_status status = mb_get(client, handle, path, property, flags, &value);

	if (client && status == MB_OK && !convert(kind, &value, number))
		status = refuse(client, property, kind);
	mb_value_clear(&value);
	return status;
}

static inline __attribute__((always_inline)) mb_status get(mb_client *client, mb_handle handle,
							   const char *path, const char *property,
							   unsigned flags, enum read_as kind,
							   void *result, size_t size)
{
	union number number = { 0 };
	mb_status status = MB_OK;

	if (!result)
		return mb_get(client, handle, path, property, flags, NULL);
	if (!client || handle != MB_ROOT || !property ||
	    !is_hit(client, path, property, flags, kind, &number))
		status = fetch(client, handle, path, property, flags, kind, &number);
	memcpy(result, &number, size);
	return status;
}

mb_status mb_get_int(mb_client *client, mb_handle handle, const char *path, const char *property,
		     unsigned flags, int64_t *number)
{
	return get(client, handle, path, property, flags, READ_AS_INT, number, sizeof(*number));
}

mb_status mb_get_float(mb_client *client, mb_handle handle, const char *path, const char *property,
		       unsigned flags, double *number)
{
	return get(client, handle, path, property, flags, READ_AS_FLOAT, number, sizeof(*number));
}

mb_status mb_get_bool(mb_client *client, mb_handle handle, const char *path, const char *property,
		      unsigned flags, bool *truth)
{
	return get(client, handle, path, property, flags, READ_AS_BOOL, truth, sizeof(*truth));
}

mb_status mb_get_duration(mb_client *client, mb_handle handle, const char *path,
			  const char *property, unsigned flags, int64_t *nanoseconds)
{
	return get(client, handle, path, property, flags, READ_AS_DURATION, nanoseconds,
		   sizeof(*nanoseconds));
}

mb_status mb_get_size(mb_client *client, mb_handle handle, const char *path, const char *property,
		      unsigned flags, uint64_t *bytes)
{
	return get(client, handle, path, property, flags, READ_AS_SIZE, bytes, sizeof(*bytes));
}
