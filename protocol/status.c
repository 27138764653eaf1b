/* The names of the error codes, as the wire has them. */
#include "protocol/status.h"

static const char *const names[] = {
#define X(name) #name,
	STATUS_CODES(X)
#undef X
};

const char *status_name(enum status status)
{
	return names[status];
}

enum status status_from_name(struct span name)
{
	for (size_t i = STATUS_ERR; i < COUNT_OF(names); i++)
		if (span_equal(name, span_of(names[i])))
			return (enum status)i;
	return STATUS_ERR;
}
