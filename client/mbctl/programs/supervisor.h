/* `exec --restart`. */
#pragma once

#include "client/mbctl/programs/child.h"
#include "client/mbctl/programs/view.h"

struct job {
	struct view_request source;
	const char *prefix;
	struct child_command command; /* its grace is also the time for the health check */
	const char *health;	      /* or NULL */
};

/* Runs the command until it ends for good, and gives its status. */
int supervise(struct job *job);
