/* The file that holds a share's key. */
#pragma once

#include "protocol/buffer.h"

/* Makes the file with a new key, unless it exists. True if it did. */
bool share_key_make(const char *file);

void share_key_read(const char *file, struct buffer *key);
