/*
 * Exit statuses, and messages on standard error. A failure ends the program, at once unless it is
 * gathered: the connection closes with it, and the daemon discards whatever was not committed.
 */
#pragma once

#include "protocol/text.h"

/* name, code in JSON when the daemon gave none, meaning */
#define EXIT_STATUSES(X) \
	X(DONE, "OK", "done") \
	X(OTHER, "FAILED", "any other failure") \
	X(USAGE, "USAGE", "wrong usage") \
	X(NOT_FOUND, "DATA_NOT_FOUND", "key, value or version not found") \
	X(BUSY, "PATH_BUSY", "busy: a lock was not granted in time") \
	X(DENIED, "ACCESS_DENIED", "denied") \
	X(INVALID, "INVALID_DATA", "invalid value or file, or refused by a guard") \
	X(NO_DAEMON, "NO_DAEMON", "no daemon answers")

enum exit_status {
#define X(name, code, meaning) EXIT_##name,
	EXIT_STATUSES(X)
#undef X
};

/* What is not known is NULL or 0. */
struct place {
	const char *file;
	size_t line, column;
};

static inline struct place place_in(const char *file, struct text_position position)
{
	return (struct place){ file, position.line, position.column };
}

/* What the next failure says besides its message. */
extern struct failure_context {
	struct place place;
	const char *code; /* the daemon's */
	const char *hint; /* what to try */
	const char *kept; /* the file that holds the user's unsaved text */
} failure;

_Noreturn void fail(enum exit_status status, const char *format, ...) PRINTF_LIKE(2, 3);
#define fail_at(where, ...) (failure.place = (where), fail(EXIT_INVALID, __VA_ARGS__))

/*
 * Runs a step of checking some input, and says whether it passed. A failure that is the input's
 * fault is kept for later, and the step is left without its clean-ups.
 */
bool gather(void (*step)(void *context), void *context);

/* Keeps such a failure, and goes on. */
void gather_at(struct place place, const char *format, ...) PRINTF_LIKE(2, 3);

bool has_gathered(void);

/* Reports all that were kept in the order of their places, with the exit status of the first. */
void fail_if_gathered(void);

/* A remark that is not part of the result. */
void notice(const char *format, ...) PRINTF_LIKE(1, 2);

/* "file:line:column", as far as it is known. */
const char *place_text(struct place place);
