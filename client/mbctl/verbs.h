/*
 * The verbs, which users know as mbctl's commands. Parsing, help, completion and the manual page
 * all come from their rows.
 *
 * A new verb is a function and a row in its group's file in commands/. A new group also needs a
 * line in commands/commands.h and one in main.c, and a new option a row in options.h.
 */
#pragma once

#include "client/mbctl/options.h"

struct invocation;
struct plan;

struct verb {
	const char *group; /* set by verbs_init(), on the first verb under a heading */
	const char *name;
	/* Words in capitals, which also tell completion what to offer; [optional]; repeated... */
	const char *arguments;
	option_set options;
	bool reads_file;     /* it works with --file */
	const char *summary; /* NULL for one that is not for people */
	const char *details;
	const char *examples;				 /* one a line, without "mbctl" */
	int (*run)(const struct invocation *invocation); /* returns the exit status */
	/* For one that can be a line of a batch: adds its operations. `batch` may be NULL. */
	void (*step)(const struct invocation *invocation, const struct invocation *batch,
		     struct plan *plan);
};

/* The rows of one file in commands/, which end with a row without a name. */
struct verb_group {
	const char *heading; /* NULL to continue under the one before */
	const struct verb *verbs;
};

/* All the groups' rows in one array, which ends in the same way. */
extern const struct verb *verbs;

void verbs_init(const struct verb_group *groups, size_t count);

const struct verb *verb_find(const char *name);
const char *verb_usage(const struct verb *verb);
size_t verb_least_arguments(const struct verb *verb);

/* The word that stands for an argument, or "" past the last. */
const char *verb_argument(const struct verb *verb, size_t index);
bool argument_is_key(const char *word);

/* The verb that a mistyped name, or another tool's name for it, may mean; or NULL. */
const char *verb_suggest(const char *name);
