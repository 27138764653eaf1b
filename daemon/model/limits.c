#include "daemon/model/limits.h"

const struct limits default_limits = {
#define X(name, standard, least, most, meaning) .name = (standard),
	LIMITS(X)
#undef X
};
