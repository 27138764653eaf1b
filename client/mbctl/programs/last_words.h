/* What a command last wrote to its standard error, unless that is a terminal. */
#pragma once

#include "protocol/buffer.h"

/* From now on, what goes through last_words_redirect is passed on, and its end is kept. */
void last_words_start(void);

/* In the command's process. Does nothing before last_words_start. */
void last_words_redirect(void);

/* Passes on all that has been written, and gives its end since the last call, in scratch memory. */
struct span last_words_take(void);
