/* Grows and frees a list of spans. */
#include "daemon/xml/spans.h"

#include "daemon/base/memory.h"

void spans_add(struct spans *spans, struct span span)
{
	if (spans->count == spans->capacity) {
		spans->capacity = spans->capacity * 2 + 4;
		spans->items = memory_resize(spans->items, spans->capacity * sizeof(span));
	}
	spans->items[spans->count++] = span;
}

void spans_deinit(struct spans *spans)
{
	free(spans->items);
}
