/* The command table. A command's arguments, options and checks all come from its row. */
#pragma once

#include "daemon/model/access.h"
#include "protocol/buffer.h"

#include <stdint.h>

struct call;

typedef bool call_step(struct call *call);

/* clang-format off */
#define OPTIONS(X) \
	X(AFTER) X(BEFORE) X(COUNT) X(DEFAULT) X(DRYRUN) X(FORCE) X(INHERIT) X(INHERITED) \
	X(INSERT_PATH) X(KEYSONLY) X(MERGE) X(MOVE) X(NODE_ONLY) X(OVERWRITE) X(PARTIAL_PATH) \
	X(PASSWORD) X(PATH) X(REVEAL) X(SHOW) X(SINCE) X(SINCETIME) X(TYPE) X(UPLOADED) \
	X(USERTYPE) X(VERSION)
/* clang-format on */

enum option {
#define X(name) OPTION_##name,
	OPTIONS(X)
#undef X
	OPTIONS_KNOWN
};

enum command_flag {
	/* The low bits are the rights that it needs at the path that it names. */
	ADMINISTRATIVE = 8,
	CHANGES_DRAFT = 16, /* needs a write handle, which its failure fails */
	CHANGES_STORE = 32, /* not for a daemon that serves one file */
	OFFLOADED = 64,	    /* runs on the query worker */
	NEEDS_NO_DATA = 128,
	QUEUES = 256,	    /* may be in the body of a MULTI */
	SKIPS_QUEUE = 512,  /* runs at once even there */
	MAY_OFFLOAD = 1024, /* its step goes to the query worker if there is much to do */
};

struct command {
	/*
	 * The name, the arguments and the options, as docs/protocol.md has them. Arguments called
	 * `handle`, `path`, `to_handle` and `to_path` are resolved before the step runs.
	 */
	const char *syntax;
	call_step *step;
	unsigned flags;
	const char *group, *summary;

	/* Read from the syntax. The places are indexes of arguments, or -1. */
	char name[24];
	size_t least, most;
	uint32_t options, options_with_value;
	int handle, path, to_handle, to_path;
};

extern struct command command_table[];
extern const size_t command_count;

void commands_init(void);
const struct command *command_find(struct span name);
const char *option_name(enum option option);

/* The first step of every call. */
bool command_dispatch(struct call *call);

/* Checks the form of a known command, resolves its arguments, and checks the rights there. */
bool command_prepare(struct call *call);
