/* What the commands that go through a subtree in pages share. */
#pragma once

#include "daemon/server/call.h"

/* Writes a path from the root as one from the call's handle. */
void render_path(struct call *call, const char *path);

/* Reads AFTER, if it is given, as a path from the root. It must be at or below `top`. */
bool option_after(struct call *call, const char *top, struct buffer *after);
