/*
 * Finds the moves in an edit. A changed Location shows as one key that loses all its values and
 * another that gains its first, and nothing in the file links the two, so they are paired by how
 * alike they are. A path that one key leaves and another takes is reused, and is both ends at once.
 */
#pragma once

#include "daemon/model/change/change.h"

struct move_end {
	const char *path;		      /* borrowed from the differences */
	const struct key *leaving, *arriving; /* a source has the first, a destination the second */
	bool is_unsure;	     /* it may be reused, or only have had its values changed */
	bool failed;	     /* some change to it was skipped */
	const char *partner; /* an end that failed, for which this one is left alone too */

	/* Of a source that has been written to; see moves_follow_written. */
	const char *destination;
	bool may_have_moved;
};

struct moves {
	struct key *edited;
	struct move_end *ends; /* in tree order */
	size_t count;
	uint64_t comparisons; /* that moves_follow_written has made */
};

void moves_find(struct moves *moves, const struct key *base, const struct changes *differences);
void moves_deinit(struct moves *moves);
struct move_end *moves_end(const struct moves *moves, const char *path); /* or NULL */
/* With `loosely`, any two ends of the same key type count. */
bool moves_may_be_pair(const struct move_end *source, const struct move_end *destination,
		       bool loosely);

/*
 * Gives a partner to each end whose other half has failed, and is true if there is a new one.
 * With `loosely`, any two ends of the same key type count as a move.
 */
bool moves_spread_failures(struct moves *moves, bool loosely);

/*
 * Finds where each source went that differs in memory, if one key is clearly the likeliest. False
 * if no such source may have moved.
 */
bool moves_follow_written(struct moves *moves, const struct key *memory);

/* The same for each source that `listed` has a key for. */
void moves_follow_listed(struct moves *moves, const struct key *listed);
