/* What other commands need of trials. */
#pragma once

#include "daemon/server/call.h"

/* Whether the caller may read any key that it changes. */
bool trial_is_visible(const struct call *call, const struct stored_change *trial);

/* The one of those with that change number, and with the option ID. NULL, with the error. */
const struct stored_item *trial_find(struct call *call, uint64_t number);

/* The array of those, without their changes. */
void trials_render(struct call *call);

/* For a folder's plan: takes back what its operations have done to anything on trial. */
void operations_spare_trials(struct operations *operations);
