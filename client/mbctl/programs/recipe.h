/* How a program's files are made from a subtree: the options of `render`, or a settings file. */
#pragma once

#include "client/mbctl/formats/formats.h"
#include "client/mbctl/programs/view.h"

#include <sys/stat.h>

enum {
	RECIPE_MOST_FILES = 64
};

struct target {
	const char *out;
	mode_t mode;			  /* 0 to keep the file's */
	const struct file_format *format; /* NULL if there is a generator */
	const char *generator, *check;	  /* each NULL for none */
};

struct recipe {
	struct view_request source; /* with a part for each target */
	struct target *targets;
	size_t count;
	const char *name;	     /* of the files together, for messages */
	const char *reload, *health; /* each NULL for none */
	/* For all generators and checks together, and again for the reload and the health check. */
	uint32_t timeout_ms;
	bool watches, guards;
	const char *guard_name; /* or NULL */
};

/* Fails unless it is whole. */
struct recipe recipe_read(const struct invocation *invocation);
