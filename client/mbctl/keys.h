/* Keys in the daemon: finding them, and walking through them. */
#pragma once

#include "client/mbctl/options.h"
#include "client/mbctl/session.h"

/* An open handle, and the key that it is on. */
struct draft {
	mb_handle handle;
	const char *path;
};

/* Its path is spelled as the daemon has it. */
struct draft snapshot_open(const char *path);

/* A path that the handle covers, relative to it. */
const char *draft_path(const struct draft *draft, const char *path);

/* Returns false to stop. Its scratch memory is released after each key. */
typedef bool key_visitor(void *context, const char *path, const mb_records *records);

/* Visits a subtree a page at a time, parents first, and says whether it reached the end. */
bool draft_walk(const struct draft *draft, const char *path, unsigned flags, key_visitor *visit,
		void *context);

/* A deleted key has a history, and a future key can be watched, so a typo only gets a notice. */
void notice_if_missing(const char *path);

/*
 * The word to send for an argument PROP: as typed or, with --global, its id in the global schema.
 * If that has no such name, a failure is added.
 */
const char *argument_property(const struct invocation *invocation, size_t index);
