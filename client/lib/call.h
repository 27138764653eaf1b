/* Sends one request and gives its reply. Only the call_ functions take the client themselves. */
#pragma once

#include "client/lib/client.h"

/* Whether a failed change fails its whole transaction. */
static inline bool fails_transaction(mb_status status)
{
	return status != MB_OK && status != MB_ALREADY_EXISTS && status != MB_DATA_NOT_FOUND;
}

/* Notes a failed change, so that the handle cannot commit. Harmless on NULL. */
void fail_handle(struct handle *handle, mb_status status, const char *sentence);

/* Whether the request is a change whose handles are all LAST. */
bool is_batch_change(const struct encoded *request);

/* One request, under the rules for restarts and handles. An error reply becomes the status. */
mb_status client_request(mb_client *client, const struct word *words, struct reply **reply);

/* The same, with the reply checked or decoded. `number` and `result` may be NULL. */
mb_status client_ok(mb_client *client, const struct word *words);
mb_status client_number(mb_client *client, const struct word *words, uint64_t *number);
mb_status client_result(mb_client *client, const struct word *words, const struct shape *shape,
			void *result);

/* Whole public functions: each enters, does one of the above, and leaves. */
mb_status call_ok(mb_client *client, const struct word *words);
mb_status call_number(mb_client *client, const struct word *words, uint64_t *number);
mb_status call_result(mb_client *client, const struct word *words, const struct shape *shape,
		      void *result);

/* The SHOW option of a request that gives an outcome. `client` may be NULL. */
static inline struct word listed_changes(const mb_client *client)
{
	bool is_set = client && client->has_listed_changes;

	return NUMBER_OPTION("SHOW", is_set ? client->listed_changes : 0, is_set);
}

/* The DRAFT option of such a request. */
static inline struct word draft_name(const mb_client *client)
{
	return OPTION("DRAFT", client ? client->draft : NULL);
}

/* Its FOR option. */
static inline struct word trial_time(const mb_client *client)
{
	uint64_t seconds = client ? client->trial_seconds : 0;

	return NUMBER_OPTION("FOR", seconds, seconds > 0);
}
