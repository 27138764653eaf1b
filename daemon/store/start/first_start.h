/* Memory from the XML files alone. */
#pragma once

#include "daemon/store/start/start.h"

bool start_from_files(struct start *start);

/* Reads one file, and writes nothing. An unusable one gives an empty tree and its `problems`. */
bool store_open_file(struct store *store, const struct store_options *options, const char *file,
		     struct snapshot *snapshot, struct problems *problems, struct error *error);

/* A tree with no keys, for which nothing is read or written. */
void store_open_empty(struct store *store, const struct store_options *options,
		      struct snapshot *snapshot);
