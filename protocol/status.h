/* The codes that begin an error reply. */
#pragma once

#include "protocol/buffer.h"

#define STATUS_CODES(X) \
	X(OK) \
	X(ERR) \
	X(PATH_NOT_FOUND) \
	X(DATA_NOT_FOUND) \
	X(PATH_BUSY) \
	X(ACCESS_DENIED) \
	X(INVALID_HANDLE) \
	X(INVALID_DATA) \
	X(ALREADY_EXISTS) \
	X(CHANGES_LOST) \
	X(CONFLICT) \
	X(LIMIT_EXCEEDED) \
	X(DISK_ERROR) \
	X(FILE_LOCKED) \
	X(FILE_READ_ONLY) \
	X(FILE_CHANGED) \
	X(SEALED) \
	X(WRONG_PASSWORD) \
	X(VERSION_NOT_FOUND) \
	X(SHUTTING_DOWN) \
	X(REFUSED) \
	X(UNAVAILABLE) \
	X(OUTCOME_UNKNOWN) \
	X(NOPROTO) \
	X(EXECABORT)

enum status {
#define X(name) STATUS_##name,
	STATUS_CODES(X)
#undef X
};

const char *status_name(enum status status);

/* STATUS_ERR for a code that this build does not know. */
enum status status_from_name(struct span name);
