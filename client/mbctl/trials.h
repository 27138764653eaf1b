/* Prints what the daemon says of trials. */
#pragma once

#include "client/common/replies.h"

#include <jansson.h>

/* One of a list, or the `trial` of an outcome or a transaction, with its times as text. */
json_t *trial_json(const mb_reply *trial);

/* "on trial until 2026-03-01 14:45:00 (change 7)" */
const char *trial_text(const mb_reply *trial);

/* What a transaction in the log has done to a trial. */
const char *trial_step_text(const mb_reply *trial);

/* Says how to keep what an outcome has put on trial, if anything. */
void print_new_trial(const mb_outcome *outcome, bool dry_run);
