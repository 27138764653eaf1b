/* The API's calls that take the page's `edits`. A problem that one of them has gives its `index`.
 */
#pragma once

#include "client/mbweb/query.h"

/*
 * Commits them as one transaction with `message`, unless one would overwrite someone's work. With
 * `draft`, it stores them under that name instead, and with `for` they are a trial.
 */
json_t *commit_edits(struct query *query);

/*
 * The outcome that they would have, with all its problems. It waits for no lock, and asks no guard.
 * With `unconditional`, it is what they would do to the values that are there now.
 */
json_t *commit_preview(struct query *query);
