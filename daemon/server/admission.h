/* Whether a new connection is let in, and the counts that decide it. */
#pragma once

struct connection;

/* One that is refused is told why, and closed. */
void admission_enter(struct connection *connection);

/* When its socket closes, and when its memory goes. */
void admission_close(struct connection *connection);
void admission_leave(struct connection *connection);
