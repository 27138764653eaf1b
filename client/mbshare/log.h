/* Log lines on standard error, with their priority if that is the systemd journal. */
#pragma once

#include "protocol/buffer.h"

#include <syslog.h>

/* Safe on any thread. `share` may be NULL. */
void log_line(int priority, const char *share, const char *format, ...) PRINTF_LIKE(3, 4);

/* A failure that is met again at every attempt. All zeroes is none. */
struct trouble {
	char text[1024];
};

/* Logs it unless it is what was logged last. NULL ends it, and says `mended` if there was one. */
void trouble_note(struct trouble *trouble, const char *share, const char *text, const char *mended);
