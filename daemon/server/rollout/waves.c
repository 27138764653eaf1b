/* Reads a list of waves. */
#include "daemon/server/rollout/waves.h"

#include <sys/param.h>

static bool parse_size(struct span text, struct wave_size *size)
{
	size->is_percent = text.size > 0 && text.data[text.size - 1] == '%';
	text.size -= size->is_percent;
	return text_to_number(text, &size->number) && size->number > 0 &&
	       (!size->is_percent || size->number <= 100);
}

bool waves_parse(struct span text, struct waves *waves, struct error *error)
{
	uint64_t last_number = 0, last_percent = 0;

	waves->count = 0;
	for (size_t start = 0; start <= text.size;) {
		const char *comma = memchr(text.data + start, ',', text.size - start);
		struct span item = { text.data + start,
				     (comma ? (size_t)(comma - text.data) : text.size) - start };
		struct wave_size size;

		if (waves->count == MOST_WAVES)
			return error_set(error, STATUS_INVALID_DATA,
					 "a rollout has at most %d waves", MOST_WAVES);
		if (!parse_size(item, &size))
			return error_set(error, STATUS_INVALID_DATA,
					 "wave %zu, \"%.*s\", is neither a number from 1 nor a "
					 "percentage from 1%% to 100%%",
					 waves->count + 1, QUOTE(item));

		uint64_t *last = size.is_percent ? &last_percent : &last_number;

		if (size.number <= *last || last_percent == 100)
			return error_set(error, STATUS_INVALID_DATA,
					 "wave %zu, \"%.*s\", adds nobody: a wave's size counts "
					 "those of the earlier waves too",
					 waves->count + 1, QUOTE(item));
		*last = size.number;
		waves->sizes[waves->count++] = size;
		start += item.size + 1;
	}
	return true;
}

size_t wave_reach(struct wave_size size, size_t members)
{
	return size.is_percent ? (members * size.number + 99) / 100 : MIN(size.number, members);
}
