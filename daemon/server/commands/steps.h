/* The first step of each command. They are in the command_*.c files. */
#pragma once

#include "daemon/model/value_text.h"
#include "daemon/server/commands/arguments.h"
#include "daemon/server/commands/change_limits.h"
#include "daemon/server/commands/render.h"
#include "daemon/server/connection.h"
#include "daemon/server/handle.h"

#define X(id, ...) call_step run_##id;
COMMANDS(X)
#undef X
