/* The guards and the renderers, as arrays for STATUS. */
#pragma once

#include "daemon/server/call.h"

void guards_render(struct call *call);
void renderers_render(struct call *call);
