/* Parts of an edit that are accepted, but probably do not do what their author meant. */
#pragma once

#include "daemon/store/edit.h"
#include "daemon/store/file_state.h"

/* Adds to the edit's refusals. `differences` lead from `base` to the edit's tree. */
void edit_add_warnings(struct edit *edit, const struct key *base, const struct changes *differences,
		       const struct file_state *files);
