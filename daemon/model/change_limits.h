/* The limits that only a whole change set can be checked against. */
#pragma once

#include "daemon/model/change.h"

/* `root` is the tree with the changes applied. */
bool change_limits_check(const struct changes *changes, const struct key *root,
			 const struct limits *limits, struct error *error);
bool change_limits_check_depth(size_t depth, const struct limits *limits, struct error *error);

/* `size` is the tree's without them. */
bool change_limits_check_size(const struct changes *changes, uint64_t size, bool administrator,
			      const struct limits *limits, struct error *error);
bool change_limits_refuse_size(const struct limits *limits, struct error *error);
