/* What scopes ask of a change that was made from whole keys, such as a copy, an import or an undo.
 */
#pragma once

#include "daemon/model/scope_values.h"
#include "daemon/server/call.h"

/* Without the right to the secrets at `path`, none is opened: a refusal would tell of it. */
struct scope_rules call_scope_rules(const struct call *call, const char *path);

/* For the same reason it takes that right to change the definition of a secret. */
bool call_may_redefine(struct call *call, const struct changes *changes);

/* That, and scopes_check. */
bool call_check_scopes(struct call *call, const struct key *before, const struct changes *changes,
		       const struct key *after);

/* The same for a copy or an undo at `path`, whose new values must also pass the constraints there.
 */
bool call_check_copy(struct call *call, const struct key *before, const struct key *after,
		     const char *path);
