/* What needs an administrator's attention, as sentences that name the cause and the remedy. */
#pragma once

#include "daemon/server/call.h"

/* Writes them as an array. */
void attention_render(struct call *call);
