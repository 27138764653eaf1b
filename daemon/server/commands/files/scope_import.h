/* Gives an imported subtree the definitions that its values need. */
#pragma once

#include "daemon/server/call.h"

/*
 * `root` is memory with the subtree in place at the call's target. It came from the path of the
 * call's destination in `file`.
 */
void scope_import(struct call *call, const struct key *file, struct key **root);
