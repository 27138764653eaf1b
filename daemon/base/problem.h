/* What is wrong with a file or an edit, and where. */
#pragma once

#include "daemon/base/error.h"

enum severity {
	SEVERITY_WARNING, /* the text is kept, or the edit applied, all the same */
	SEVERITY_ERROR,
};

struct problem {
	enum severity severity;
	unsigned line, column; /* from 1; 0 when not known */
	char *path, *property; /* NULL when it concerns none */
	char *message;	       /* the cause alone; never quotes a SECURE value */
};

enum {
	PROBLEMS_MOST = 1000
};

/* All zeroes is an empty list. Past PROBLEMS_MOST, problems are only counted. */
struct problems {
	struct problem *items;
	size_t count;
	size_t errors, warnings;
};

struct place {
	unsigned line, column;
	const char *path, *property;
};

void problems_add(struct problems *problems, enum severity severity, struct place place,
		  const char *format, ...) PRINTF_LIKE(4, 5);
void problems_append(struct problems *problems, const struct problems *more);
void problems_deinit(struct problems *problems);
bool problems_full(const struct problems *problems);

/* The first error, or NULL. A full list gives up its last warning to hold one. */
const struct problem *problems_first_error(const struct problems *problems);

/* Appends "file:line:column: key: property: message", less what is not known. */
void problem_print(const struct problem *problem, const char *file, struct buffer *out);

/* Sets INVALID_DATA from the first error, and is false. */
bool problems_to_error(const struct problems *problems, const char *file, struct error *error);
