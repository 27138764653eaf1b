/*
 * What a transaction was planned from: a tree that marks each value which it has read or changed,
 * each definition that it changes, and their keys.
 */
#pragma once

#include "daemon/model/change/change.h"

/*
 * `named` has the keys and values that the writer has asked for, changed or not. NULL if the
 * changes remove or rename a key, since that depends on all below it.
 */
struct key *read_set_new(const struct key *named, const struct changes *changes);

/* Whether the plan would be the same from `after` as from `before`. False if that is unclear. */
bool read_set_holds(const struct key *reads, const struct key *before, const struct key *after);
