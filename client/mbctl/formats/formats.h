/* The formats of applications' files: one row for each, and which one a file is in. */
#pragma once

#include "client/mbctl/formats/readers.h"
#include "client/mbctl/formats/setting.h"

enum format_trait {
	HAS_TYPES = 1 << 0,	/* numbers, null, lists and maps; the others have only text */
	HAS_SECTIONS = 1 << 1,	/* whose entries are names, however they are spelled */
	HAS_VARIABLES = 1 << 2, /* DB_HOST stands for db.host */
	DOTS_NEST = 1 << 3,	/* a dotted name is how it writes nesting */
	KEEPS_CASE = 1 << 4,	/* to most of its readers, http_proxy is not HTTP_PROXY */
};

struct file_format {
	const char *name;
	const char *extensions; /* each between spaces */
	unsigned traits;
	/*
	 * The top level, whose `next` is any further document; or NULL after an error that leaves
	 * nothing to go on with.
	 */
	struct node *(*read)(struct span text, struct remarks *remarks);
	/* NULL, or why the format cannot hold the configuration. */
	const char *(*write)(struct buffer *out, const struct configuration *configuration);
	/* May be NULL. Says if some of the format's readers will misread what is written. */
	const char *(*doubt)(const struct setting *setting);
	const char *conversion; /* for one that is only recognised: a command that prints JSON */
};

#define FORMAT_NAMES "yaml, json, toml, env, docker, ini, conf or properties"

/* In the table's order, those that are read first; NULL past the end. */
const struct file_format *format_at(size_t index);

/* These give NULL if they cannot tell. */
const struct file_format *format_named(const char *name);
const struct file_format *format_of_file(const char *file);
