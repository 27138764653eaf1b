/* A locked instruction is a good part of a cached read, and a lone thread needs none. */
#pragma once

#include <stdbool.h>

#if __has_include(<sys/single_threaded.h>)
#include <sys/single_threaded.h>

static inline bool is_single_threaded(void)
{
	return __libc_single_threaded;
}
#else
/* musl does not tell. */
static inline bool is_single_threaded(void)
{
	return false;
}
#endif
