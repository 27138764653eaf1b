/* The waits that a call can give up: for a lock, a change, a wake-up or its own earlier writes. */
#pragma once

#include "daemon/server/call.h"

/* Takes a lock as `handle`. */
bool call_lock(struct call *call, const char *path, bool write, uint64_t timeout_ms,
	       call_step *next);

/* The same on the target, for a write that goes through pipeline.h. */
bool call_lock_shared(struct call *call, call_step *next);
/* The same for writing on all of the paths at once. They must last as long as the call. */
bool call_lock_all(struct call *call, const char *const *paths, size_t count, uint64_t timeout_ms,
		   call_step *next);

/* Waits to make the call's read handle a write handle. */
bool call_upgrade(struct call *call, uint64_t timeout_ms, call_step *next);

/* Goes on after a change near the target, or after that long. `wait.watcher.number` is then set. */
bool call_watch(struct call *call, uint64_t timeout_ms, call_step *next);

/* Goes on once the session is woken, or after that long. */
bool call_await_wake(struct call *call, uint64_t timeout_ms, call_step *next);

/* Goes on once the session has no pending write. */
bool call_queue(struct call *call, call_step *next);
void call_note_write_answered(struct call *call);

void call_abandon(struct call *call);	/* the client is gone */
void call_interrupt(struct call *call); /* the daemon is stopping */
