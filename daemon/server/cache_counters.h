/* The daemon's side of protocol/counters.h. */
#pragma once

#include "daemon/model/transaction.h"
#include "protocol/counters.h"

struct published {
	int descriptor; /* -1 if the kernel cannot seal it, and clients then remember nothing */
	struct counters *counters;
	struct owner_list *owner_list;
};

/* On the loop's thread, whose end the clients will then notice. */
void published_init(struct published *published);
void published_deinit(struct published *published);

void published_invalidate(struct published *published, const struct transaction *transaction);
void published_invalidate_all(struct published *published);

/* Writes the array of slots and counts on which a read of that property at that path depends. */
void published_render(const struct published *published, uint32_t id, const char *path,
		      struct buffer *out);
