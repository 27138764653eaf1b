/* The processes below this one, as /proc shows them. Their ids are those of that /proc. */
#pragma once

#include "protocol/buffer.h"

#include <sys/types.h>

/* Sends the signal to each. Unless `sent` is NULL, it leaves out the ids in there, and adds the
 * rest. */
void descendants_signal(int number, struct buffer *sent);

/* The same for the children alone. */
void children_signal(int number, struct buffer *sent);

/* Allocates nothing, so any thread may ask. */
bool is_descendant(pid_t pid);
