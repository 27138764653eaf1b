/* The limits that only a whole change set can be checked against. */
#pragma once

#include "daemon/model/change.h"

/* `root` is the tree with the changes applied. */
bool change_limits_check(const struct changes *changes, const struct key *root,
			 const struct limits *limits, struct error *error);
bool change_limits_check_depth(size_t depth, const struct limits *limits, struct error *error);
