/* One call of the API: its arguments, its own connection to the daemon, and its first failure. */
#pragma once

#include "client/common/replies.h"

#include <jansson.h>

struct query {
	const char *socket_path;
	bool read_only;

	json_t *arguments;
	mb_client *client;
	mb_status status;
	json_t *failure; /* {code, message}, once the status is not MB_OK */
};

/* Returns false. Only the first failure is kept. */
bool query_fail(struct query *query, mb_status status, const char *format, ...) PRINTF_LIKE(3, 4);

/* Takes the result of a library call, and says whether it went well. */
bool query_check(struct query *query, mb_status status);

/* An entry of an object that must be text. Otherwise it fails the query, and gives "". */
const char *query_text(struct query *query, const json_t *object, const char *name);

/* An argument that may be left out: its text or NULL, or whether it is true. */
const char *query_option(const struct query *query, const char *name);
bool query_flag(const struct query *query, const char *name);

/* Sends words up to a NULL, unless the query has failed. NULL after a failure. */
mb_reply *query_send(struct query *query, const char *const *words);

/*
 * The same, followed by options. Each is sent if the argument of that name is true, or is a text,
 * which then follows it. Both lists end with a NULL.
 */
mb_reply *query_send_with(struct query *query, const char *const *words,
			  const char *const *options);

#define ASK(query, ...) query_send(query, (const char *const[]){ __VA_ARGS__, NULL })

/* A map becomes an object. */
json_t *reply_to_json(const mb_reply *reply);
