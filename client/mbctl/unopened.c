/* Explains why a secret cannot be opened, and counts such secrets for the exit status. */
#include "client/mbctl/unopened.h"

#include "client/mbctl/failure.h"
#include "client/mbctl/output.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/session.h"

static const char windows_prefix[] = "49634462";
static const char remedy[] = "Put back the key that the daemon had, or set the value again.";
static size_t noted;

bool record_is_unopened(const mb_record *record)
{
	return record && (record->marks & (MB_MARK_SEALED | MB_MARK_HIDDEN)) == MB_MARK_SEALED;
}

static bool is_from_windows(const mb_record *record)
{
	return strncmp(record->value.string, windows_prefix, strlen(windows_prefix)) == 0;
}

static const char *explain(const char *path, const mb_record *record)
{
	return scratch_printf("%s: %s cannot be opened: %s", record->origin ? record->origin : path,
			      record->name,
			      is_from_windows(record)
				      ? "it was sealed by Windows"
				      : "it was sealed with a key that is not here, or is damaged");
}

void require_opened(const char *path, const mb_record *record)
{
	if (!record_is_unopened(record))
		return;
	failure.hint = is_from_windows(record) ? "Set the value again." : remedy;
	fail_status(MB_SEALED, explain(path, record));
}

void note_unopened(const char *path, const mb_record *record)
{
	if (!record_is_unopened(record))
		return;
	notice("%s", explain(path, record));
	noted += !is_from_windows(record);
}

void fail_if_unopened(void)
{
	if (noted == 0)
		return;
	output_flush();
	failure.hint = remedy;
	fail_status(MB_SEALED, scratch_printf("%s could not be opened", plural(noted, "secret")));
}
