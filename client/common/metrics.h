/* The daemon's figures in the text format of Prometheus. */
#pragma once

#include "protocol/buffer.h"

#include <metabase.h>

/*
 * Asks the daemon, which any client may, and appends the text. After a failure `out` has gained
 * nothing, and mb_error() says why unless `out` ran out of memory.
 */
mb_status metrics_print(mb_client *client, struct buffer *out);
