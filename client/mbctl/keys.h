/* Keys in the daemon: finding them, and walking through them. */
#pragma once

#include "client/mbctl/invocation.h"
#include "client/mbctl/session.h"

struct open_key {
	mb_handle handle;
	const char *path; /* as the daemon spells it, in scratch memory */
	uint64_t number;  /* the change number when it was opened */
};

bool open_key_init(struct open_key *key, mb_handle handle);

/* A path that the handle covers, relative to it. */
const char *relative_path(const struct open_key *key, const char *path);

/* At a moment, or now for NULL. */
mb_status snapshot_request(const char *path, const char *moment, mb_handle *handle);

/*
 * Of the key, or of its nearest ancestor up to `nearest` levels up, at the moment of --at. The
 * second exits if it fails.
 */
bool snapshot_try(const char *path, uint64_t nearest, const char *moment, struct open_key *key);
struct open_key snapshot_open(const char *path, uint64_t nearest);

/* Its scratch memory is released after each key. */
typedef void key_visitor(void *context, const char *path, const mb_records *records);

/* Visits a subtree a page at a time, parents first. Flags: MB_KEYS_ONLY and MB_REVEAL. */
void walk_subtree(const struct open_key *top, unsigned flags, key_visitor *visit, void *context);

/* A deleted key has a history, and a future key can be watched, so a typo only gets a notice. */
void notice_if_missing(const char *path);

/*
 * The word to send for an argument PROP: as typed or, with --global, its id in the global schema.
 * If that has no such name, a failure is added.
 */
const char *argument_property(const struct invocation *invocation, size_t index);
