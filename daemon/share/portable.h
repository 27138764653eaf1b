/* What a value needs of the hosts that read it. Those of release 1.1.0 may be among them. */
#pragma once

#include "daemon/model/change/change.h"

/*
 * A definition with the fields that 1.1.0 lacks at the end of its description, where such a host
 * keeps them unread; and back again. Each takes NULL, and gives a new reference.
 */
struct value *value_to_portable(const struct value *value);
struct value *value_from_portable(const struct value *value);

/* Adds the change with `convert`, which is one of those two, applied to both its values. */
void changes_add_converted(struct changes *changes, struct change change,
			   struct value *(*convert)(const struct value *value));

/* Whether a host of 1.1.0 would stop at one of the new values, or give its programs another. */
bool changes_need_new_host(const struct changes *changes);
