/* A failure that need not end mbctl, which has to outlast it when it watches. In scratch memory. */
#pragma once

#include "client/mbctl/failure.h"

#include <metabase.h>

struct trouble {
	mb_status status;      /* of the call that failed, or MB_OK ... */
	enum exit_status exit; /* ... and then this says how to exit */
	const char *message;
};

/* Both are false. */
bool trouble_set(struct trouble *trouble, enum exit_status exit, const char *format, ...)
	PRINTF_LIKE(3, 4);
bool trouble_from_call(struct trouble *trouble, mb_status status);

static inline bool call_went_well(mb_status status, struct trouble *trouble)
{
	return status == MB_OK || trouble_from_call(trouble, status);
}

bool trouble_is_absent_daemon(const struct trouble *trouble);
_Noreturn void fail_trouble(const struct trouble *trouble);

/*
 * Tells `mbctl status` how the last attempt went, and the user too if that is news. `message` is
 * NULL for a success.
 */
void report_attempt(const char *path, const char *name, const char *message);
