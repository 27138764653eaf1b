/* What a value needs of the hosts that read it. Those of release 1.1.0 may be among them. */
#pragma once

#include "daemon/model/change/change.h"

/* Adds the change in a form in which such a host passes over what it lacks. */
void changes_add_portable(struct changes *changes, struct change change);

/* Turns such changes back. */
void changes_from_portable(struct changes *changes);

/* Whether a host of 1.1.0 would stop at one of the new values, or give its programs another. */
bool changes_need_new_host(const struct changes *changes);
