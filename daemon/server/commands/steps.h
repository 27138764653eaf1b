/*
 * What a file of commands includes: the helpers that commands share, and the function of each row
 * in protocol/commands.h, which one of these files defines.
 */
#pragma once

#include "daemon/model/schema/value_text.h"
#include "daemon/server/call_wait.h"
#include "daemon/server/commands/arguments.h"
#include "daemon/server/commands/call_policy.h"
#include "daemon/server/commands/render.h"
#include "daemon/server/handle.h"

#define X(id, ...) call_step run_##id;
COMMANDS(X)
#undef X
