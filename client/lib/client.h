/* A client: its connection, and what must be remembered about it or outlive it. */
#pragma once

#include "client/lib/cache.h"
#include "client/lib/connection.h"
#include "client/lib/decode.h"
#include "client/lib/prefetch.h"
#include "client/lib/reconnect.h"
#include "client/lib/words.h"
#include "protocol/commands.h"

/* A handle that is open on the present connection. */
struct handle {
	struct handle *next;
	mb_handle number;
	bool can_write;
	unsigned overlaps; /* usage.overlaps when it was opened */
	mb_status failure; /* of its first failed change */
	char *sentence;
};

enum transfer {
	TRANSFER_NONE,
	TRANSFER_BEGUN,
	TRANSFER_LOST,
};

/* What mb_follow() and mb_report_settings() were told. Every FOLLOW says all of it again. */
struct following {
	char *path, *name, *nearest;
	unsigned flags;
	char *version; /* of the last settings that the caller was given, or NULL */
	char *about, *message;
	mb_health health;
	/* Unless it is bare: the reply with those settings, and the last good one of no rollout. */
	struct reply *latest, *without_draft;
	bool is_waiting; /* the reply to a FOLLOW is outstanding: see mb_follow_fd() */
};

struct mb_client {
	struct connection connection;
	struct cache cache;
	struct prefetch prefetch;
	bool awaits_greeting, asked_for_counters;
	uint32_t timeout_ms, reply_timeout_ms;
	/* The latest request of each command that SETS_CONNECTION, to repeat on a new one. */
	struct buffer settings[COMMAND_COUNT];
	bool has_listed_changes;
	uint64_t listed_changes;
	char *draft; /* or NULL */
	uint64_t trial_seconds;
	struct handle *handles;
	mb_handle last_handle;
	enum transfer transfer;
	struct following following;
};

/*
 * A public function takes the client with client_enter(), which fails only against the rules, and
 * gives it back with client_leave(), which passes a status on. All else here needs it taken.
 */
mb_status client_enter(mb_client *client);
mb_status client_leave_shared(mb_client *client, mb_status status);

static inline mb_status client_leave(mb_client *client, mb_status status)
{
	if (client->cache.locks)
		return client_leave_shared(client, status);
	usage_leave(&client->connection.usage);
	return status;
}

/* In a child, lets go of what belongs to the parent. */
void client_check_fork(mb_client *client);

/*
 * Ends the wait that mb_follow_fd() began, if any. A failure drops the connection. The second gives
 * the reply that it has had, or NULL.
 */
void client_end_waiting(mb_client *client);
struct reply *client_take_awaited(mb_client *client);

/* Makes the connection ready for a request, and connects unless it is connected. */
mb_status client_connect(mb_client *client);

/* The same in two halves, so that a request can travel with a new connection's greeting. */
mb_status client_open(mb_client *client);
mb_status client_receive_greeting(mb_client *client);

/* After a failure that a restart of the daemon explains, pauses. False if it is no use to go on. */
bool client_awaits_daemon(const mb_client *client, mb_status status, struct backoff *backoff,
			  uint64_t deadline);

/* Ends the connection and all that lives by it. */
void client_drop(mb_client *client);

/* Sends the requests. True if the connection proved dead before it took a single byte. */
bool client_send_finds_closed(mb_client *client);

/* Drops a connection that failed with `status`, and says what that means for a commit. */
mb_status client_drop_failed(mb_client *client, mb_status status, bool may_have_committed);

/* Ends an exchange whose replies have all come, dropping a connection that is out of step. */
void client_finish(mb_client *client);
