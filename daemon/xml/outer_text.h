/* What surrounds the keys of a file, taken from its first bytes alone. */
#pragma once

#include "protocol/buffer.h"

/*
 * Appends a file without keys that has the same encoding, line ends, namespace and IIS_Global.
 * False, with nothing appended, if `start` does not reach to the end of IIS_Global.
 */
bool document_envelope(struct span start, struct buffer *out);
