/* The table of verbs that each file in this folder has. main.c puts them in order. */
#pragma once

#include "client/mbctl/verbs.h"

extern const struct verb apply_verbs[], change_verbs[], complete_verbs[], consumer_verbs[],
	draft_verbs[], rollout_verbs[], dump_verbs[], edit_verbs[], help_verbs[], history_verbs[],
	diff_verbs[], load_verbs[], read_verbs[], run_verbs[], schema_verbs[], schema_add_verbs[],
	schema_apply_verbs[], service_verbs[], share_verbs[], status_verbs[], transfer_verbs[],
	trial_verbs[];

/* For one verb, or for all if it is NULL. */
void print_help(const struct verb *verb);

/* The words that may follow `share`, for completion. NULL past the last. */
const char *share_action(size_t index);
