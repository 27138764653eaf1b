/*
 * MBSchema.xml has no version number, so a save ends it with a comment that names the change it
 * reflects. That tells a buffer from before a definition was added from one that removes it.
 */
#pragma once

#include "protocol/buffer.h"

#include <stdint.h>

uint64_t schema_mark_read(struct span bytes); /* 0 for none */
void schema_mark_write(struct buffer *bytes, uint64_t number);
