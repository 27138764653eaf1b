/* mb_get(): from the cache if it can be, else from the daemon. */
#include "client/lib/client.h"
#include "client/lib/result.h"

#include <unistd.h>

#define GET_FLAGS (MB_INHERIT | MB_PARTIAL_PATH | MB_INSERT_PATH | MB_DEFAULT)

/* Asks once a connection. A daemon that has no counters to give is read without a cache. */
static mb_status ask_for_counters(mb_client *client)
{
	mb_status status = client_ok(client, WORDS(TEXT("COUNTERS")));
	struct link *link = &client->link;

	if (!link_is_open(link))
		return status;
	client->asked_for_counters = true;
	if (link->passed_fd >= 0) {
		if (status == MB_OK)
			cache_attach(&client->cache, link->passed_fd);
		close(link->passed_fd);
		link->passed_fd = -1;
	}
	return MB_OK;
}

static mb_status check_usable(struct link *link, const mb_record *record, const char *property)
{
	if (record->marks & MB_MARK_HIDDEN)
		return link_fail(link, MB_ACCESS_DENIED, "%s is a secret", property);
	if (record->marks & MB_MARK_SEALED)
		return link_fail(link, MB_SEALED, "%s was sealed with a key that is not here",
				 property);
	if (record->marks & MB_MARK_UNFIT)
		return link_fail(link, MB_INVALID_DATA, "\"%s\" in the file is no value of %s",
				 record->value.string ? record->value.string : "", property);
	return MB_OK;
}

/* Fills the answer from a record or an error. True if it is of a kind that may be kept. */
static bool fill_answer(struct link *link, const struct reply *reply, const char *property,
			struct answer *answer)
{
	struct decoder decoder = { answer, MB_OK };
	mb_record record = { 0 };

	answer->status = link_status_of(link, reply);
	if (answer->status != MB_OK) {
		struct span sentence = span_of(link_error(link));

		answer->value.string = result_copy(answer, sentence);
		answer->value.size = sentence.size;
		return answer->value.string &&
		       (answer->status == MB_PATH_NOT_FOUND || answer->status == MB_DATA_NOT_FOUND);
	}
	decode_bare_record(&decoder, reply, &record);
	answer->status = link_decoded(link, decoder.status);
	if (answer->status == MB_OK)
		answer->status = check_usable(link, &record, property);
	answer->value = record.value;
	answer->value.owner = record.value.type == MB_DWORD ? NULL : answer;
	return answer->status == MB_OK && !(record.attributes & MB_ATTRIBUTE_SECURE);
}

static inline mb_status hand_out(mb_client *client, struct answer *answer, mb_value *value)
{
	if (answer->status != MB_OK) {
		*value = (mb_value){ 0 };
		return link_fail_with(&client->link, answer->status,
				      (struct span){ answer->value.string, answer->value.size });
	}
	*value = answer->value;
	if (value->owner)
		result_share(answer);
	return MB_OK;
}

/* `conditions` is NULL for an answer that came without them. */
static mb_status take_answer(mb_client *client, const struct question *question,
			     const struct reply *reply, const struct reply *conditions,
			     mb_value *value)
{
	struct answer *answer = result_new(sizeof(*answer));

	if (!answer)
		return link_fail_memory(&client->link);
	if (fill_answer(&client->link, reply, question->property.data, answer))
		cache_store(&client->cache, question, answer, conditions);

	mb_status status =
		answer->status == MB_OK ? hand_out(client, answer, value) : answer->status;

	mb_free(answer);
	return status;
}

static __attribute__((noinline)) mb_status fetch(mb_client *client, mb_handle handle,
						 const struct question *question, mb_value *value)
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
				      NUMBER_OPTION(NULL, handle, !cached),
				      TEXT(question->path.data), TEXT(question->property.data),
				      FLAGS(question->flags, GET_FLAGS), TEXT("REVEAL")),
				&reply);
	if (status != MB_OK)
		return status;
	if (!cached)
		status = take_answer(client, question, reply, NULL, value);
	else if (reply->type == REPLY_ARRAY && reply->size >= 2)
		status = take_answer(client, question, &reply->items[0], &reply->items[1], value);
	else
		status = link_decoded(&client->link, MB_PROTOCOL_ERROR);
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
	if (!guard_enter(&client->link.guard))
		return refuse(MB_MISUSE, value);

	struct question question = question_of(path ? path : "", property, flags);
	struct answer *answer = NULL;

	if (handle == MB_ROOT && !guard_saw_fork(&client->link.guard))
		answer = cache_find(&client->cache, &question);
	return client_leave(client, answer ? hand_out(client, answer, value)
					   : fetch(client, handle, &question, value));
}

mb_status mb_get_record(mb_client *client, mb_handle handle, const char *path, const char *property,
			unsigned flags, mb_record **record)
{
	return call_result(client,
			   WORDS(TEXT("GETRECORD"), NUMBER(handle), PATH(path), TEXT(property),
				 FLAGS(flags, GET_FLAGS | MB_REVEAL)),
			   &record_shape, record);
}
