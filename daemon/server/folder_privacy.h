/* Keeps other users out of the data folder while there are access rules, which files would bypass.
 */
#pragma once

#include "daemon/server/state.h"

#include <limits.h>

struct folder_privacy {
	const char *folder;
	char way_to_socket[NAME_MAX + 1]; /* the folder's entry that is or holds it, or "" */
	bool is_passable;		  /* others have been let through, to the socket */

	struct state *state;
	uv_fs_event_t events;
	uv_timer_t timer;
	bool is_due, is_busy;

	/* The worker's, while it is busy. */
	struct job job;
	bool has_rules;
	struct error failure;
};

/* Before the loop. False, with the command that mends it, if others cannot be kept out. */
bool folder_privacy_init(struct folder_privacy *privacy, const struct config *config, int socket,
			 struct error *error);
void folder_privacy_start(struct folder_privacy *privacy, struct state *state);
void folder_privacy_turn(struct folder_privacy *privacy);

/* After the loop: nothing will look after the files any more, so nobody is let through. */
void folder_privacy_end(struct folder_privacy *privacy);
