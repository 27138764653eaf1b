/* The round by which a start takes in what happened to the two files while the daemon was away. */
#pragma once

#include "daemon/store/start/start.h"

/* False if the daemon must not start. */
bool start_round(struct start *start);
