/* The API's calls that take the page's changes. A failure that one of them caused has its `index`.
 */
#pragma once

#include "client/mbweb/query.h"

/* Commits `changes` as one transaction with `message`, unless one would overwrite someone's work.
 */
json_t *commit_changes(struct query *query);

/* Only says whether the schema accepts them. It waits for no lock, and asks no guard. */
json_t *commit_check(struct query *query);
