/* A command line taken apart: its verb, arguments and options. */
#pragma once

#include "client/mbctl/failure.h"
#include "client/mbctl/verbs.h"

struct given_option {
	struct given_option *next;
	enum option option;
	const char *value;
};

/* In scratch memory. */
struct invocation {
	const struct verb *verb; /* NULL if there is none */
	const char **arguments;	 /* a NULL follows the last */
	size_t count;
	struct given_option *options; /* in the order given */
	bool options_ended;
	enum option awaited; /* the last word is this option, without its value; or OPTION_END */
};

/* Fails at the first command or option that it does not know, but still takes in the rest. */
bool invocation_parse(const char *const *words, size_t count, struct invocation *invocation);

/* Whether the command has the arguments and options that it takes. */
bool invocation_check(const struct invocation *invocation);

bool add_usage_failure(const struct invocation *invocation, const char *format, ...)
	PRINTF_LIKE(2, 3);
#define fail_usage(...) (add_usage_failure(__VA_ARGS__), exit_failed())

/* The last value given, "" for an option that takes none, or NULL. */
const char *option_text(const struct invocation *invocation, enum option option);
bool option_given(const struct invocation *invocation, enum option option);
uint64_t option_number(const struct invocation *invocation, enum option option, uint64_t absent);

/* A WHEN that has been checked, as the daemon takes a moment. */
const char *moment_word(const char *when);

/* The library's flags that the given options stand for. */
unsigned option_flags(const struct invocation *invocation);

/* The argument as a key's path; the root if it is absent. */
const char *argument_key(const struct invocation *invocation, size_t index);

/* A line taken apart as a shell would, except that most backslashes are text. In scratch memory. */
struct words {
	const char **items;
	size_t count;
	const char *open_quote; /* where a quote that is never closed begins */
	bool ends_in_word;
};

struct words split_words(const char *line);
