/* A line taken apart as a shell would, except that most backslashes are text. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* In scratch memory. */
struct words {
	const char **items;
	size_t count;
	const char *open_quote; /* where a quote that is never closed begins */
	bool ends_in_word;
};

struct words split_words(const char *line);
