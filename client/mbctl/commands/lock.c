/* lock. The handle lasts as long as the command, and the command no longer than mbctl. */
#include "client/mbctl/commands/lock.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/options.h"
#include "client/mbctl/process.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"

#include <stdlib.h>

enum {
	/* The daemon does not tell a holder that its handle was broken, so we ask. */
	ASK_EVERY_MS = 100
};

/* NULL while it is held. */
static const char *why_lost(mb_handle handle)
{
	OWNED mb_handle_info *info = NULL;

	if (mb_get_handle_info(session(), handle, &info) == MB_OK)
		return NULL;
	return scratch_copy(span_of(mb_error(session())));
}

static int run_lock(const struct invocation *invocation)
{
	const char *path = argument_key(invocation, 0), *program = invocation->arguments[1];
	const char *loss = NULL;
	mb_handle handle;
	int status;

	check(mb_open_key(session(), MB_ROOT, path,
			  option_given(invocation, OPTION_READ) ? MB_READ : MB_WRITE,
			  session_timeout(), &handle));
	if (option_given(invocation, OPTION_SOCKET))
		setenv("METABASE_SOCKET", session_socket(), 1);
	child_start(invocation->arguments + 1);
	while (!child_ended(ASK_EVERY_MS, &status))
		if (!loss && (loss = why_lost(handle)))
			notice("the lock on %s is lost, and %s is still running: %s", path, program,
			       loss);
	if (loss || mb_abort_key(session(), handle) != MB_OK)
		fail(EXIT_OTHER, "the lock was lost while %s ran: %s", program,
		     loss ? loss : mb_error(session()));
	return status;
}

const struct verb lock_verbs[] = {
	{ .name = "lock",
	  .arguments = "PATH CMD...",
	  .options = WITH(READ),
	  .summary = "hold a handle while a command runs",
	  .details =
		  "Like flock(1), and exits with the command's status. The command's own "
		  "connections are other clients: they can read, but their changes to these "
		  "keys wait for the lock. To make several changes at once, use batch. Signals are "
		  "passed on to the command, and the lock is held until it ends. If the lock is "
		  "lost, mbctl says so at once, and later exits with 1.",
	  .examples = "lock /LM/W3SVC/1 -- tar -czf site.tar.gz /srv/www",
	  .run = run_lock },
	{ 0 },
};
