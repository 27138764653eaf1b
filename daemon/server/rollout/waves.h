/* How many of a rollout's members each wave reaches, as in 1,25%,100%. */
#pragma once

#include "daemon/base/error.h"

enum {
	MOST_WAVES = 32
};

/* A size counts those of the earlier waves too. */
struct waves {
	struct wave_size {
		uint64_t number;
		bool is_percent;
	} sizes[MOST_WAVES];
	size_t count;
};

bool waves_parse(struct span text, struct waves *waves, struct error *error);

/* Of that many members. A percentage is rounded up. */
size_t wave_reach(struct wave_size size, size_t members);
