/* Turns records from etcd into transactions for this host. It does no I/O, and suits any thread. */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/share/record.h"

/* The caller fills in the first group, with a copy of memory as `after`, and zeroes the rest. */
struct incoming {
	const struct keyring *keyring;
	const struct limits *limits;
	const struct author *self;
	struct snapshot after; /* with the transactions so far */
	uint64_t size;	       /* of its tree, as limits.file_bytes counts it */

	struct transaction **transactions;
	size_t count;
	bool replaces_data; /* incoming_whole: it does more than add */
};

bool change_replaces_data(const struct change *change);

void incoming_deinit(struct incoming *incoming);
void incoming_add(struct incoming *incoming, struct transaction *transaction); /* takes it */

/* Drops from the bundle's front the entries that the share has. False unless its next one follows.
 */
bool incoming_find_next(const struct share *share, struct span *bundle,
			struct share_position *next);

/*
 * A transaction for each entry, the first of which is the share's next. It stops at the first that
 * cannot be applied, and keeps those before. Here and below, STATUS_CONFLICT means a fork,
 * and STATUS_WRONG_PASSWORD a key that this host lacks.
 */
bool incoming_entries(struct incoming *incoming, const struct share *share, struct span bundle,
		      struct error *error);

/* The next two take a bundle of a snapshot and the entries after it. */
bool incoming_path(const struct share_keys *keys, struct span bundle, const struct limits *limits,
		   struct buffer *path, struct error *error);

/* One transaction to where it ends. Unless the host is joining, that must not lie behind it. */
bool incoming_whole(struct incoming *incoming, const struct share *share, struct span bundle,
		    bool is_joining, struct error *error);
