/* What a program is to see of the tree, read from one state. All of it is in scratch memory. */
#pragma once

#include "client/mbctl/formats/setting.h"
#include "client/mbctl/keys.h"
#include "client/mbctl/programs/trouble.h"

struct view_request {
	const char *path;
	bool nearest, reveal;
	bool with_children;
};

struct secret {
	struct secret *next;
	const char *text;
};

struct view {
	const char *path; /* of the key that was read, or else of the nearest above it */
	uint64_t number;  /* of the state */
	const char *json; /* the key's configuration, or with children, the input of a generator */
	struct configuration configuration; /* only without children */
	struct secret *secrets;		    /* all that it holds */
	bool has_secrets;
};

/* Reads the latest state. After a failure, `path` and `number` still say what to wait for. */
bool view_read(const struct view_request *request, struct view *view, struct trouble *trouble);

/* Reads through an open handle, whose key is the one asked for or one above it. */
bool view_read_through(const struct draft *handle, const struct view_request *request,
		       struct view *view, struct trouble *trouble);

/* The text with each secret of the view hidden, for the eyes of whoever changed something else. */
const char *view_hide_secrets(const struct view *view, const char *text);
