/* Regular expressions in PCRE2's syntax that must match a whole text, with bounded work. */
#pragma once

#include "daemon/base/error.h"

enum {
	PATTERN_MOST_BYTES = 2048
};

/* Whether it can be used. */
bool pattern_check(const char *pattern, struct error *error);

/* Matches the items of one value, which share one allowance of work. A thread has one at a time. */
struct matcher;

enum match {
	MATCH_YES,
	MATCH_NO,
	MATCH_TOO_COSTLY,
};

/* For a value of `size` bytes. NULL for a pattern that cannot be used. */
struct matcher *matcher_new(const char *pattern, size_t size, struct error *error);
void matcher_release(struct matcher **matcher); /* for CLEANUP */
enum match matcher_try(struct matcher *matcher, struct span text);
