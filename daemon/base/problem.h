/* What is wrong with a file or an edit, and where. */
#pragma once

#include "daemon/base/error.h"

enum severity {
	SEVERITY_WARNING, /* the text is kept, or the edit applied, all the same */
	SEVERITY_ERROR,
};

/* What kind of thing is wrong, for clients that must not read the message. */
enum rule {
	RULE_NONE,
	RULE_NAME,
	RULE_TYPE,
	RULE_SCOPE,
	RULE_SECRET,
	RULE_LIMIT,
	RULE_RIGHT,
	RULE_SHARE,
	RULE_CONDITION,
	RULE_DRIFT,
	RULE_REFERENCE,
	RULE_COUNT,
};

const char *rule_name(enum rule rule);

struct problem {
	enum severity severity;
	enum status status;
	enum rule rule;
	size_t operation;	    /* of a request, from 1; 0 for none */
	unsigned line, column;	    /* from 1; 0 when not known */
	char *path, *property;	    /* NULL when it concerns none */
	char *message;		    /* the cause alone; never quotes a SECURE value */
	char *source_path, *source; /* of a reference that lacks it, else NULL */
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

/* Gives the problem, for its caller to say more, or NULL if it was only counted. */
struct problem *problems_add(struct problems *problems, enum severity severity, struct place place,
			     const char *format, ...) PRINTF_LIKE(4, 5);
void problems_append(struct problems *problems, const struct problems *more);
void problems_drop_warnings(struct problems *problems);
void problems_deinit(struct problems *problems);
bool problems_full(const struct problems *problems);

/* The first error, or NULL. A full list gives up its last warning to hold one. */
const struct problem *problems_first_error(const struct problems *problems);

/* Appends "file:line:column: key: property: message", less what is not known. */
void problem_print(const struct problem *problem, const char *file, struct buffer *out);

/* Sets the error from the first in the list, and is false. */
bool problems_to_error(const struct problems *problems, const char *file, struct error *error);
