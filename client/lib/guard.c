/* Guards, and the reports of programs that follow a subtree. */
#include "client/lib/call.h"

mb_status mb_guard(mb_client *client, const char *path, uint32_t timeout_ms)
{
	return call_ok(client, WORDS(TEXT("GUARD"), PATH(path), NUMBER(timeout_ms)));
}

static mb_status ask_for_proposal(mb_client *client, uint64_t since, unsigned flags,
				  uint32_t wait_ms, mb_proposal **proposal)
{
	struct reply *reply = NULL;
	mb_status status = client_request(client,
					  WORDS(TEXT("PROPOSAL"), NUMBER(wait_ms),
						NUMBER_OPTION("SINCE", since, since != MB_NOW),
						FLAGS(flags, MB_REVEAL)),
					  &reply);

	if (status == MB_OK && reply->type != REPLY_NULL)
		status = connection_decoded(&client->connection,
					    decode(&proposal_shape, reply, proposal));
	mb_free(reply);
	return status;
}

static mb_status await_proposal(mb_client *client, uint64_t since, unsigned flags,
				uint64_t deadline, mb_proposal **proposal)
{
	struct backoff backoff = RECONNECT_BACKOFF;
	mb_status status;

	do
		status = ask_for_proposal(client, since, flags, deadline_left(deadline), proposal);
	while (client_awaits_daemon(client, status, &backoff, deadline));
	return status;
}

mb_status mb_next_proposal(mb_client *client, uint64_t since, unsigned flags, uint32_t timeout_ms,
			   mb_proposal **proposal)
{
	mb_proposal *found = NULL;
	mb_status status = client_enter(client);

	if (status == MB_OK)
		status = client_leave(client, await_proposal(client, since, flags,
							     deadline_after(timeout_ms), &found));
	deliver(found, proposal);
	return status;
}

mb_status mb_approve(mb_client *client, mb_handle handle)
{
	return call_ok(client, WORDS(TEXT("APPROVE"), NUMBER(handle)));
}

mb_status mb_refuse(mb_client *client, mb_handle handle, const char *reason)
{
	return call_ok(client, WORDS(TEXT("REFUSE"), NUMBER(handle), TEXT(reason)));
}

mb_status mb_pass_guards(mb_client *client, int on)
{
	return call_ok(client, WORDS(TEXT("PASSGUARDS"), TEXT(on ? "ON" : "OFF")));
}

mb_status mb_report(mb_client *client, const char *path, const char *name, const char *failure)
{
	return call_ok(client,
		       failure ? WORDS(TEXT("REPORT"), PATH(path), TEXT(name), TEXT(failure))
			       : WORDS(TEXT("REPORT"), PATH(path), TEXT(name)));
}
