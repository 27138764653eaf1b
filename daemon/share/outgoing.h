/* Turns a transaction, or a whole share, into what any other host can apply. */
#pragma once

#include "daemon/model/change/snapshot.h"
#include "daemon/share/record.h"

struct outgoing {
	const struct share *share;
	const struct share_keys *keys;
	const struct schema *schema;
	const struct keyring *keyring;
	const char *host;
};

void outgoing_entry(const struct outgoing *outgoing, const struct transaction *transaction,
		    struct entry_box *box);

/* Appends the snapshot record for the share's position, at which the tree must be. */
void outgoing_snapshot(const struct outgoing *outgoing, const struct key *root,
		       const struct stored_list *stored, struct buffer *out);
