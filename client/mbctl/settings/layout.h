/* What a definition remembers of a file's layout, as the text that the daemon keeps for it. */
#pragma once

#include "client/mbctl/formats/setting.h"

/* Both give scratch memory. Neither has `is_flat`, which the daemon needs to know. */
struct layout layout_parse(const char *text);
const char *layout_text(const struct layout *layout);

bool layout_equal(const struct layout *a, const struct layout *b);

/* The text for a definition that release 1.1.0 stored, which has it in its description. */
const char *layout_from_description(const char *description);
