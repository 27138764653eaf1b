/* Keeps secrets out of what a failing command said. All of it is in scratch memory. */
#pragma once

#include "protocol/buffer.h"

struct secret;

/* Adds what GETCONFIG gave in `revealed` but not in `hidden` to a list, which starts as NULL. */
void secrets_note_revealed(struct secret **secrets, const char *hidden, const char *revealed);

/* For a list that has to outlast scratch memory. The second adds to one. */
void secrets_pack(const struct secret *secrets, struct buffer *packed);
void secrets_unpack(struct secret **secrets, struct span packed);

/* The text without them, whether they stand as they are or as a built-in format spells them. */
const char *secrets_hide(const struct secret *secrets, const char *text);
