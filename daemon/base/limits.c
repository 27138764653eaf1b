/* The sets of limits that are built in. */
#include "daemon/base/limits.h"

const struct limits default_limits = {
#define X(name, standard, least, most, meaning) .name = (standard),
	LIMITS(X)
#undef X
};

const struct limits widest_limits = {
#define X(name, standard, least, most, meaning) .name = (most),
	LIMITS(X)
#undef X
};
