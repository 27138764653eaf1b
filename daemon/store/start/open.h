/* Opening the data folder at a start. */
#pragma once

#include "daemon/store/start/start.h"

/* Recovers memory, and deals with whatever happened to the files meanwhile. */
bool store_open(struct store *store, const struct store_options *options, struct snapshot *snapshot,
		struct journal *journal, struct error *error);
