/* `render --watch` and `--guard`. */
#pragma once

#include "client/mbctl/programs/renderer.h"

/* Only a signal ends it, or the lack of a right that it needs. */
_Noreturn void render_for_ever(struct renderer *renderer);
