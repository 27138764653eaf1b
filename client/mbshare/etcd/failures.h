/* What a failed call means for its request, and what to tell the operator. */
#pragma once

#include "client/mbshare/etcd/transport.h"

/* Of several failures, the one that comes last in this list says the most. */
enum failure_kind {
	FAILURE_NO_CONNECTION,
	FAILURE_NO_ANSWER, /* which may pass, like the next */
	FAILURE_BUSY,
	FAILURE_MISMATCH, /* of TLS settings, or it is no etcd */
	FAILURE_LOGIN_NEEDED,
	FAILURE_LOGIN_IS_OFF,
	FAILURE_QUOTA,
	FAILURE_REFUSED,
};

struct failure {
	enum failure_kind kind;
	bool may_be_applied;
	struct buffer text;
};

void failure_deinit(struct failure *failure);

/* Fills in a failure that is all zeroes. `is_greeting`: no call has worked on this connection. */
void failure_from_call(struct failure *failure, const struct call *call, bool is_greeting);
void failure_from_canceled_watch(struct failure *failure, const char *endpoint, struct span reason);
