/* What a program is to see of the tree, read from one state. All of it is in scratch memory. */
#pragma once

#include "client/mbctl/formats/setting.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/programs/secrets.h"

struct view_request {
	const char *path;
	uint64_t nearest;   /* how many of its last names may be missing */
	const char *moment; /* NULL for the present */
	bool reveal;
	bool has_begun; /* from then on, a share that is not joined is a failure and no wait */

	/* A view has one or more parts. Of each further one, only these count. */
	const char *below; /* the part's key, relative to the view's; NULL for the same */
	bool with_children;
	struct view_request *next;
};

struct view {
	const char *path; /* of the key that was read, or else of the highest that could be */
	uint64_t number;  /* of the state */

	/* Of each part. */
	const char *json; /* the key's configuration, or with children, the input of a generator */
	struct configuration configuration; /* only without children */
	struct secret *secrets;		    /* of all the parts */
	bool has_secrets;
	struct view *next;
};

/*
 * Reads the latest state. After a failure, `path` and `number` still say what to wait for. Lowers
 * `nearest`, so that a later read never moves up because a key's parent has gone.
 */
bool view_read(struct view_request *request, struct view *view);

/* Reads through an open handle, whose key is the one asked for or one above it. */
bool view_read_through(const struct open_key *key, const struct view_request *request,
		       struct view *view);

/* Whether keys below the view's own count. */
bool view_reads_below(const struct view_request *request);

/* Whether the same would be made of both. */
bool view_equal(const struct view *a, const struct view *b);

/*
 * The highest key that --nearest could fall back on: the highest within its reach that has
 * settings, the root aside. If none has, the key asked for if it exists, and otherwise the highest
 * within reach, as any may come first.
 */
const char *view_highest_fallback(const struct view_request *request);
