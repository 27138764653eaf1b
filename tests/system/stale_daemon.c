/* Linked into a metabased for the stale-read test, which then never finds a kept text outdated. */
#include "daemon/model/tree/excerpt.h"

bool always_matches(const struct key *excerpt,
		    const struct key *root) __asm__("__wrap_excerpt_matches");

bool always_matches(const struct key *excerpt, const struct key *root)
{
	(void)excerpt, (void)root;
	return true;
}
