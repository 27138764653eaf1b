/* Beside a rendered file, a note of the text that made its program fail, for the next run. */
#pragma once

#include "client/mbctl/programs/consumer.h"

/* Writes the note, or removes it if nothing is rejected. */
void rejection_file_update(const char *out, const struct rejection *rejection);

/* Whether the note is about this content. The texts are in scratch memory; the first may be NULL.
 */
bool rejection_file_read(const char *out, struct span content, const char **version,
			 const char **message);
