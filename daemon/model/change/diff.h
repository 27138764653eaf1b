/* The changes that lead from one tree to another. What the trees share costs nothing. */
#pragma once

#include "daemon/model/change/change.h"

struct diff_options {
	bool ignore_volatile; /* on keys that stay */
	bool lists_resets;    /* a secret that was set again, to the same text, is a change */
	uint64_t most_bytes;  /* give up past this size of change set; 0 never does */
};

/* `before` and `after` are the keys at `path`, or NULL. False if it gave up. */
bool diff_keys(const struct key *before, const struct key *after, const char *path,
	       struct diff_options options, struct changes *changes);

void diff_trees(const struct key *before, const struct key *after, struct changes *changes);
bool trees_equal(const struct key *a, const struct key *b);

/* A touch, or the note of a move. */
bool change_is_missed_by_diff(const struct change *change);
