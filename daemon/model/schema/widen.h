/* Loosens a definition, so that it allows a value which another definition does. */
#pragma once

#include "daemon/model/schema/property.h"
#include "protocol/buffer.h"

/*
 * An unchecked copy of `mine`, in one block for free(), which also allows all that `mine` does.
 * The two have one syntax, and `theirs` allows the plain data.
 */
struct property *property_widened(const struct property *mine, const struct property *theirs,
				  struct span data);
