/* A growing list of places in a text. All zeroes is an empty one. */
#pragma once

#include "protocol/buffer.h"

struct spans {
	struct span *items;
	size_t count, capacity;
};

void spans_add(struct spans *spans, struct span span);
void spans_deinit(struct spans *spans);
