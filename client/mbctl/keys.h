/* Keys in the daemon: finding them, locking them, and walking through them. */
#pragma once

#include "client/mbctl/session.h"

/* An open handle, and the key that it is on. */
struct draft {
	mb_handle handle;
	const char *path;
};

/* With `may_create`, the handle is on the first key of the path that is missing, if one is. */
struct draft draft_open(const char *path, bool may_create);
struct draft draft_open_to_remove(const char *path, const char *parent);

/* Its path is spelled as the daemon has it. */
struct draft snapshot_open(const char *path);

/* A path that the handle covers, relative to it. */
const char *draft_path(const struct draft *draft, const char *path);

/* Commits, and says so as print_done() does. JSON also gets the change number. */
int draft_commit(const struct draft *draft);

/* Shows the changes, and commits them unless --dry-run was given. */
int draft_finish(const struct draft *draft, const struct invocation *invocation);

/* The same, but the caller shows them. */
mb_outcome *draft_conclude(const struct draft *draft, const struct invocation *invocation);

/* Returns false to stop. Its scratch memory is released after each key. */
typedef bool key_visitor(void *context, const char *path, const mb_records *records);

/* Visits a subtree a page at a time, parents first, and says whether it reached the end. */
bool draft_walk(const struct draft *draft, const char *path, unsigned flags, key_visitor *visit,
		void *context);

bool key_has_children(mb_handle handle, const char *path);

/* A deleted key has a history, and a future key can be watched, so a typo only gets a notice. */
void notice_if_missing(const char *path);

/* Whether it is /LM, which has the switch for live editing. */
bool key_holds_live_editing(const char *path);

/* Says so if live editing goes off with this key. */
void warn_before_removal(const struct draft *draft, const char *path);
