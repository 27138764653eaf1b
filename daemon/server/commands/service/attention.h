/* What needs an administrator's attention, as sentences that name the cause and the remedy. */
#pragma once

#include "daemon/server/call.h"

/* Writes them as an array, and gives their number. */
size_t attention_render(struct call *call);
/* Their number alone, which any client may know. */
size_t attention_count(struct call *call);
