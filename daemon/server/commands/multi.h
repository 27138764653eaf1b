/* The body of a MULTI: requests that are queued, for EXEC to run as one transaction. */
#pragma once

#include "daemon/server/call.h"

/* The step for a request that comes while its connection has a body open. */
bool multi_queue(struct call *call);

/* After any request has failed: the connection's open body, if there is one, will not run. */
void multi_note_failure(struct call *call);

/* Takes a pointer to NULL too. */
void multi_release(struct multi **multi);
