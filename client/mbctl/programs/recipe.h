/* How one file is made from a subtree: the options of `render`, or the same from a settings file.
 */
#pragma once

#include "client/mbctl/formats/formats.h"
#include "client/mbctl/programs/view.h"

#include <sys/stat.h>

struct recipe {
	struct view_request source;
	const char *out;
	mode_t mode;				/* 0 to keep the file's */
	const struct file_format *format;	/* NULL if there is a generator */
	const char *generator, *check, *reload; /* each NULL for none */
	uint32_t
		timeout_ms; /* for the generator and the check together, and again for the reload */
	bool watches, guards;
	const char *guard_name; /* or NULL */
};

/* Fails unless it is whole. */
struct recipe recipe_read(const struct invocation *invocation);
