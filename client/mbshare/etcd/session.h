/* Calls to the current endpoint, with the login that they need. */
#pragma once

#include "client/mbshare/etcd/login.h"

struct session {
	struct transport transport;
	size_t endpoint;
	bool has_answered; /* that endpoint, and nothing has been lost since */
	struct login login;
};

struct attempt {
	int64_t deadline; /* moves on while bytes do, and during a login */
	int64_t patience_ms;
	int64_t least_ms; /* with less time left, the request itself is not sent */
	bool is_interruptible;
	struct failure failure;
};

static inline struct attempt attempt_until(int64_t deadline)
{
	return (struct attempt){ .deadline = deadline,
				 .patience_ms = deadline - signed_clock_ms() };
}

void session_init(struct session *session, const struct etcd_settings *settings);
void session_deinit(struct session *session);
void session_use_next_endpoint(struct session *session);

/* `request` is the transaction, encoded. */
bool session_transact(struct session *session, struct attempt *attempt, struct span request,
		      const struct etcd_transaction *transaction, struct etcd_answer *answer);

/* The deadline is for the watch's start. */
void session_watch(struct session *session, struct attempt *attempt, struct span request,
		   void (*told)(void *context, const struct etcd_events *events), void *context);
