/* The locks that a call takes for itself. */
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
