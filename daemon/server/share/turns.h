/* Whose turn it is, among the hosts that keep writing to a share. It affects only speed. */
#pragma once

#include "protocol/share.h"

enum {
	MOST_TURNS = 16
};

/* All zeroes at first. */
struct turns {
	char hosts[MOST_TURNS][SHARE_NAME_BYTES]; /* that wrote lately; the last to do so is last */
	size_t count;
	uint64_t moved_ns; /* when that was */
	uint64_t trip_ns;  /* how long etcd usually takes to answer this host */
};

void turns_note_entry(struct turns *turns, const char *host, uint64_t now_ns);
void turns_note_trip(struct turns *turns, uint64_t trip_ns);

/* Takes the host's turn and gives 0, or gives the time until which it should wait for others. */
uint64_t turns_take(struct turns *turns, const char *host, uint64_t now_ns);
