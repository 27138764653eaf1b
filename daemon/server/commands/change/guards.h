/* The guards, as an array for STATUS. */
#pragma once

#include "daemon/server/call.h"

void guards_render(struct call *call);
