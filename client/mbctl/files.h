/* Files that mbctl writes. */
#pragma once

#include "protocol/buffer.h"

/* The file is private. One that exists is replaced whole, or left as it was. */
void write_file(const char *file, struct span bytes);
