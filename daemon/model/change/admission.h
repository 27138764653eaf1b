/*
 * Admission: the one judge of changes. A route only works out what the tree would become, and
 * decides what a problem leads to: refusing everything, skipping that part, or stopping a share.
 * It does no I/O, and suits any thread.
 */
#pragma once

#include "daemon/model/change/policy.h"

/* Appends every problem, and is true if none is an error. */
bool admit(const struct admission *admission, struct problems *problems);

/*
 * The rules that other commits can break in the meantime, so that the commit path tries them
 * again: room in the metabase, and shares. It needs neither `after` nor `lineage`.
 */
bool admit_whole(const struct admission *admission, struct problems *problems);

/* The same for the rules of references and required values, which do not suit the loop. */
bool admit_references(const struct admission *admission, struct problems *problems);

/* Both set LIMIT_EXCEEDED, for routes that stop early and do not build what must be refused. */
bool depth_check(size_t depth, const struct limits *limits, struct error *error);
bool transaction_refuse_size(const struct limits *limits, struct error *error);
