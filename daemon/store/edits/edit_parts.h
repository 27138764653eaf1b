/* Splits a hand edit into what is local and what is in each share, since no commit can span them.
 */
#pragma once

#include "daemon/model/change/share.h"

struct edit_part {
	const struct changes *differences;
	bool is_shared;
	bool receives_move; /* it adds keys that may have come from another part */
	bool ends_move;	    /* it removes such keys, and must not unless they have arrived */
	struct changes own;
};

/* In the order in which to commit them. The local one is first, so that it never waits for etcd. */
struct edit_parts {
	struct edit_part *items;
	size_t count;
};

/* It borrows the differences, of which there is at least one. */
void edit_parts_split(struct edit_parts *parts, const struct changes *differences,
		      const struct key *base, const struct shares *shares);
void edit_parts_deinit(struct edit_parts *parts);
