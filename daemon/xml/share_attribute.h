/*
 * IIS_Global names each share, as in Share.shop="position 17, read-only, /apps/shop". So a host
 * that has lost state/ still knows what it shared, and another host's file is known for one.
 */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/model/change/share.h"

/* False if an attribute of this name is something else. */
bool share_attribute_name(struct span attribute, struct span *share);

/* Adds the share to the list, as one that is lost. False, with the cause, if it cannot be one. */
bool share_attribute_read(struct shares **shares, struct span name, struct span text,
			  const struct limits *limits, struct error *error);

void share_attribute_print(const struct share *share, struct buffer *attribute,
			   struct buffer *text);
