/* Notes, reports and exits with the failures of exec and render. */
#include "client/mbctl/programs/trouble.h"

#include "client/mbctl/format.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"

#include <stdlib.h>

enum {
	MOST_REPORTED_BYTES = 2000
};

bool trouble_set(struct trouble *trouble, enum exit_status exit, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	*trouble = (struct trouble){ MB_OK, exit, scratch_vprintf(format, arguments) };
	va_end(arguments);
	return false;
}

bool trouble_from_call(struct trouble *trouble, mb_status status)
{
	*trouble =
		(struct trouble){ status, EXIT_OTHER, scratch_copy(span_of(mb_error(session()))) };
	return false;
}

bool trouble_is_absent_daemon(const struct trouble *trouble)
{
	return trouble->status == MB_NO_DAEMON || trouble->status == MB_DISCONNECTED ||
	       trouble->status == MB_SHUTTING_DOWN;
}

void fail_trouble(const struct trouble *trouble)
{
	if (trouble->status != MB_OK)
		fail_status(trouble->status, trouble->message);
	fail(trouble->exit, "%s", trouble->message);
}

static const char *shortened(const char *text)
{
	return printable(scratch_copy((struct span){ text, strnlen(text, MOST_REPORTED_BYTES) }));
}

void report_attempt(const char *path, const char *name, const char *message)
{
	static char *said;

	if (message && !(said && strcmp(said, message) == 0))
		notice("%s does not follow %s: %s", name, path, message);
	else if (!message && said)
		notice("%s follows %s again", name, path);
	free(said);
	said = message ? allocated(strdup(message)) : NULL;
	mb_report(session(), path, shortened(name), message ? shortened(message) : NULL);
}
