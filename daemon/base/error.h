/* One failure, as a client will read it. */
#pragma once

#include "protocol/status.h"
#include "protocol/text.h"

struct error {
	enum status status;
	char text[768];
};

void error_format(struct error *error, enum status status, const char *format, ...)
	PRINTF_LIKE(3, 4);
void error_format_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Both are false, for `return error_set(...)`. The second adds context as an error rises. */
#define error_set(...) error_failure((error_format(__VA_ARGS__), 0))
#define error_prefix(...) error_failure((error_format_prefix(__VA_ARGS__), 0))

static inline bool error_failure(int unused)
{
	(void)unused;
	return false;
}

/* Sets INVALID_DATA for an unknown `what`, with the best of the suggestion, and is false. */
bool suggestion_refuse(const struct suggestion *suggestion, const char *what, struct error *error);

/* The arguments for "%.*s" that quote the start of a user's text. */
#define QUOTE(span) (int)((span).size < 200 ? (span).size : 200), (span).data
