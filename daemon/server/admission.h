/* Whether a new connection is let in, and the counts that decide it. */
#pragma once

#include "daemon/server/session.h"

struct admission {
	struct link accounts;
	size_t most_clients; /* by the limit on descriptors */
};

void admission_init(struct admission *admission, const struct author *self);
void admission_deinit(struct admission *admission);
/* Identifies the peer, and gives the session an account if it may stay. */
bool admission_admit(struct admission *admission, struct session *session, int socket,
		     struct error *error);
