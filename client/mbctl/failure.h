/*
 * Failures, exit statuses, and messages on standard error.
 *
 * A function that fails adds the cause to one list, and returns false. Its caller may go on to find
 * more mistakes in the input, or take the failure and try again later, as `render --watch` does.
 * Otherwise it exits, which prints the list; fail() adds and exits in one. The connection closes
 * with the program, and the daemon discards whatever was not committed.
 */
#pragma once

#include "protocol/text.h"

#include <metabase.h>

/* name, code in JSON when the daemon gave none, meaning */
#define EXIT_STATUSES(X) \
	X(DONE, "OK", "done") \
	X(OTHER, "FAILED", "any other failure") \
	X(USAGE, "USAGE", "wrong usage") \
	X(NOT_FOUND, "DATA_NOT_FOUND", "key, value or version not found") \
	X(BUSY, "PATH_BUSY", "busy: a lock was not granted in time") \
	X(DENIED, "ACCESS_DENIED", "denied") \
	X(INVALID, "INVALID_DATA", \
	  "invalid value or file, refused by a guard, or a rollout ended") \
	X(NO_DAEMON, "NO_DAEMON", "no daemon answers") \
	X(CHANGED, "CHANGED", "with --exit-code: something changed, or would change")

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

/* Its text is in scratch memory, so exit or take it before that is released. */
struct failure {
	enum exit_status exit;
	mb_status status; /* of the call that failed, or MB_OK */
	const char *rule; /* of the problem that the daemon found, or NULL */
	const char *message;
	struct place place;
	const char *hint; /* what to try */
	const char *kept; /* the file that holds the user's unsaved text */
};

/* What the next failure says besides its message. */
extern struct failure failure;

/* Both return false. The second is for a mistake in the input. */
bool add_failure(enum exit_status status, const char *format, ...) PRINTF_LIKE(2, 3);
#define add_failure_at(where, ...) (failure.place = (where), add_failure(EXIT_INVALID, __VA_ARGS__))

bool has_failures(void);
mb_status last_failure_status(void); /* MB_OK if there is none */
size_t count_failures(void);

/* What the line after several failures says has become of the command. */
extern const char *failures_left;

/* If not NULL, is given the sorted list at the exit, and returns true if it has printed it. */
extern bool (*failures_printer)(struct failure *const *sorted, size_t count);

/* Empties the list, and gives the latest: all zeroes if there was none. */
struct failure take_failure(void);

/* Both print the list in the order of its places, and exit with the status of the first. */
_Noreturn void exit_failed(void);
void exit_if_failed(void);

#define fail(...) (add_failure(__VA_ARGS__), exit_failed())
#define fail_at(...) (add_failure_at(__VA_ARGS__), exit_failed())

/* A remark that is not part of the result. */
void notice(const char *format, ...) PRINTF_LIKE(1, 2);

/* "file:line:column", as far as it is known. */
const char *place_text(struct place place);
