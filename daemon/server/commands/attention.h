/* What needs an administrator's attention, as sentences that name the cause and the remedy. */
#pragma once

#include "protocol/buffer.h"

struct server;

/* Writes them as an array. */
void attention_render(const struct server *server, struct buffer *out);
