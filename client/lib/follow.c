/* Consumers. The client keeps what it follows and its last report, so a restart loses neither. */
#include "client/lib/call.h"
#include "client/lib/reconnect.h"

#include <stdlib.h>
#include <sys/param.h>

enum {
	LONGEST_WAIT_MS = 15000, /* the daemon's own limit */
	MOST_MESSAGE_BYTES = 4096,
};

#define FOLLOW_WORDS(following, wait_ms) \
	WORDS(TEXT("FOLLOW"), CHECK((following)->name != NULL, "mb_follow() comes first"), \
	      PATH((following)->path), PATH((following)->name), NUMBER(wait_ms), \
	      OPTION("SINCE", (following)->version), OPTION("ABOUT", (following)->about), \
	      OPTION(NULL, (following)->health == MB_HEALTH_CHECKING ? "CHECKING" : NULL), \
	      OPTION("FAILED", (following)->message), OPTION("NEAREST", (following)->nearest), \
	      OPTION(NULL, has_text((following)->latest, "rollout") ? "ROLLOUT" : NULL), \
	      FLAGS((following)->flags, MB_REVEAL | MB_BARE | MB_SUBTREE))

static bool has_text(const struct reply *settings, const char *name)
{
	const struct reply *text = settings ? reply_find(settings, name) : NULL;

	return reply_is(text, REPLY_STRING) && text->size > 0;
}

/* False if there is no memory. `text` may be NULL. */
static bool keep(char **kept, const char *text)
{
	char *copy = text ? strdup(text) : NULL;

	if (text && !copy)
		return false;
	free(*kept);
	*kept = copy;
	return true;
}

static mb_status set_key(mb_client *client, const char *path, const char *name, const char *nearest,
			 unsigned flags)
{
	struct following *following = &client->following;

	if (!name || flags & ~(MB_REVEAL | MB_BARE | MB_SUBTREE))
		return connection_fail(&client->connection, MB_INVALID_ARGUMENT,
				       name ? "the flags are MB_REVEAL, MB_BARE and MB_SUBTREE"
					    : "name is NULL");
	following->flags = flags;
	mb_free(following->latest);
	mb_free(following->without_draft);
	following->latest = following->without_draft = NULL;
	if (!keep(&following->path, path) || !keep(&following->name, name) ||
	    !keep(&following->nearest, nearest))
		return connection_fail_memory(&client->connection);
	client_end_waiting(client);
	return MB_OK;
}

mb_status mb_follow(mb_client *client, const char *path, const char *name, const char *nearest,
		    unsigned flags)
{
	mb_status status = client_enter(client);

	return status == MB_OK ? client_leave(client, set_key(client, path, name, nearest, flags))
			       : status;
}

static mb_status take_settings(mb_client *client, const struct reply *reply, mb_settings **settings)
{
	struct following *following = &client->following;
	mb_status status =
		connection_decoded(&client->connection, decode(&settings_shape, reply, settings));

	if (status != MB_OK)
		return status;
	if (keep(&following->version, (*settings)->version)) {
		following->health = MB_HEALTH_CHECKING;
		keep(&following->about, NULL);
		keep(&following->message, NULL);
	} else {
		status = connection_fail_memory(&client->connection);
	}
	if (status == MB_OK && has_text(reply, "error")) {
		struct reply failure = *reply_find(reply, "error");

		failure.type = REPLY_ERROR;
		status = connection_status_of(&client->connection, &failure);
	}
	if (status != MB_OK) {
		mb_free(*settings);
		*settings = NULL;
	}
	return status;
}

/* Takes the reply. */
static void keep_reply(struct following *following, struct reply *reply, bool was_good)
{
	struct reply *dropped = following->latest;

	if (was_good && dropped && !has_text(dropped, "rollout") && !has_text(dropped, "error")) {
		dropped = following->without_draft;
		following->without_draft = following->latest;
	}
	mb_free(dropped);
	following->latest = reply;
}

/* Takes the reply. It gives no settings if they are only those of a draft that is now committed. */
static mb_status take_reply(mb_client *client, struct reply *reply, mb_settings **settings)
{
	struct following *following = &client->following;
	const struct reply *version = reply_find(reply, "version");
	bool was_good = following->health != MB_HEALTH_FAILED;
	bool is_known = has_text(following->latest, "rollout") && reply_is(version, REPLY_STRING) &&
			strcmp(version->string, following->version) == 0;
	mb_status status = is_known ? MB_OK : take_settings(client, reply, settings);

	if (following->flags & MB_BARE || (status != MB_OK && !has_text(reply, "error")))
		mb_free(reply);
	else
		keep_reply(following, reply, was_good);
	return status;
}

/* To lose the connection ends a rollout, and the daemon may not be back to say so. Or NULL. */
static struct reply *give_up_draft(struct following *following)
{
	struct reply *reply = following->without_draft;

	if (!has_text(following->latest, "rollout"))
		return NULL;
	following->without_draft = NULL;
	return reply;
}

static mb_status await_settings(mb_client *client, uint64_t deadline, mb_settings **settings)
{
	for (struct backoff backoff = RECONNECT_BACKOFF;;) {
		uint32_t left = deadline_left(deadline);
		struct reply *reply = client_take_awaited(client);
		mb_status status = MB_OK;

		if (!reply_is(reply, REPLY_MAP)) {
			mb_free(reply);
			status = client_request(
				client,
				FOLLOW_WORDS(&client->following, MIN(left, LONGEST_WAIT_MS)),
				&reply);
		}
		if (daemon_is_away(status)) {
			mb_free(reply);
			reply = give_up_draft(&client->following);
		}

		bool has_proposal = status == MB_OK && !reply_is(reply, REPLY_MAP) &&
				    !reply_is(reply, REPLY_NULL);

		if (reply_is(reply, REPLY_MAP))
			status = take_reply(client, reply, settings);
		else
			mb_free(reply);
		if (status == MB_OK ? *settings || has_proposal || deadline_left(deadline) == 0
				    : !client_awaits_daemon(client, status, &backoff, deadline))
			return status;
	}
}

mb_status mb_next_settings(mb_client *client, uint32_t timeout_ms, mb_settings **settings)
{
	mb_settings *found = NULL;
	mb_status status = client_enter(client);

	if (status == MB_OK)
		status = client_leave(client,
				      await_settings(client, deadline_after(timeout_ms), &found));
	deliver(found, settings);
	return status;
}

static mb_status send_report(mb_client *client, const char *version, mb_health health,
			     const char *message)
{
	struct following *following = &client->following;
	struct reply *reply;

	if ((unsigned)health > MB_HEALTH_FAILED ||
	    (health == MB_HEALTH_FAILED) != (message != NULL))
		return connection_fail(&client->connection, MB_INVALID_ARGUMENT,
				       "a message goes with MB_HEALTH_FAILED, and only with that");
	if (!keep(&following->about, version) || !keep(&following->message, message))
		return connection_fail_memory(&client->connection);
	if (message) /* the daemon keeps no more, and would refuse a huge request */
		following->message[strnlen(message, MOST_MESSAGE_BYTES)] = '\0';
	following->health = health;

	mb_status status = client_request(client, FOLLOW_WORDS(following, 0), &reply);

	mb_free(reply);
	if (status == MB_INVALID_DATA) /* or every later request would be refused for it too */
		keep(&following->about, NULL);
	return status;
}

mb_status mb_report_settings(mb_client *client, const char *version, mb_health health,
			     const char *message)
{
	mb_status status = client_enter(client);

	return status == MB_OK ? client_leave(client, send_report(client, version, health, message))
			       : status;
}

static mb_status begin_waiting(mb_client *client)
{
	struct connection *connection = &client->connection;

	if (!client->following.name)
		return connection_fail(connection, MB_INVALID_ARGUMENT, "mb_follow() comes first");

	mb_status status = client_connect(client);

	if (status != MB_OK)
		return status;
	words_append(&connection->out, FOLLOW_WORDS(&client->following, LONGEST_WAIT_MS));
	connection_send(connection);
	client->following.is_waiting = connection_sent_all(connection) && !connection->out.failed;
	if (client->following.is_waiting)
		return MB_OK;
	client_drop(client);
	return connection_fail(connection, MB_DISCONNECTED, "the daemon has stopped reading");
}

int mb_follow_fd(mb_client *client)
{
	if (client_enter(client) != MB_OK)
		return -1;

	mb_status status = client->following.is_waiting ? MB_OK : begin_waiting(client);
	int fd = status == MB_OK ? client->connection.socket.fd : -1;

	client_leave(client, status);
	return fd;
}

mb_status mb_report(mb_client *client, const char *path, const char *name, const char *failure)
{
	return call_ok(client,
		       failure ? WORDS(TEXT("REPORT"), PATH(path), TEXT(name), TEXT(failure))
			       : WORDS(TEXT("REPORT"), PATH(path), TEXT(name)));
}
