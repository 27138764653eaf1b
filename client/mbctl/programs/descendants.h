/* The processes below this one, as /proc shows them. Their ids are those of that /proc. */
#pragma once

#include "protocol/buffer.h"

#include <sys/types.h>

/* Sends the signal to each. Unless `sent` is NULL, their ids are appended to it. */
void descendants_signal(int number, struct buffer *sent);

/* The same, but leaves out each child that is in `sent` already, with all that is below it. */
void descendants_signal_new(int number, struct buffer *sent);

/* Allocates nothing, so any thread may ask. */
bool is_descendant(pid_t pid);
