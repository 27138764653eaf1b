/* From a request to its command's function, with the checks that its row in the table asks for. */
#pragma once

#include "daemon/server/call.h"

/* The first step of every call. */
bool command_dispatch(struct call *call);
void command_failed(struct call *call);
/* Whether the command is one for this kind of user. */
bool command_check_role(struct call *call);

/* Checks the form of a known command, resolves its arguments, and checks the rights there. */
bool command_prepare(struct call *call);
bool command_run(struct call *call);
