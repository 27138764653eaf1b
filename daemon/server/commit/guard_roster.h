/* Which guards there are: how they come, go, are waited for and are forgotten. */
#pragma once

#include "daemon/server/commit/guard.h"

/* At a start. Each is awaited for its time-out. */
void guards_restore(struct guards *guards, const struct guard_list *stored);
/* Once a turn. */
void guards_end_overdue_waits(struct guards *guards);
void guards_clear(struct guards *guards);

/* As they are now. The list is borrowed, and changes with `guards->changes`. */
const struct guard_list *guards_list(struct guards *guards);

struct guard *guards_find(const struct guards *guards, struct span name);

/* Whether the session may become that guard. */
bool guards_have_place(const struct guards *guards, const struct session *session,
		       const struct guard_record *record, struct error *error);

/* Whether it would be one that is away, and whose commits are being held for it. */
bool guards_expect(const struct guards *guards, const struct session *session,
		   const struct guard_record *record);

/* Unless it is expected, the caller holds a lock on the path, so no such commit is under way. */
void guard_connect(struct guards *guards, struct session *session,
		   const struct guard_record *record);
void guard_disconnect(struct guard *guard, const char *cause); /* takes NULL */
/* One that is connected only loses its name. */
void guard_forget(struct guard *guard, const char *cause);

/* After the access rules have changed: disconnects those that they no longer allow. */
void guards_review_rights(struct guards *guards);
