/* Commands that work out a whole change set off the loop, under a lock of their own. */
#pragma once

#include "daemon/model/change/admission.h"
#include "daemon/server/call.h"
#include "daemon/xml/document.h"

/*
 * Locks the target, or the first missing key on the way to it, and runs `plan` on the bulk worker.
 * That fills in the call's transaction and writes the reply, less an outcome's head. With DRYRUN
 * nothing is locked or committed.
 */
bool plan_start(struct call *call, enum route route, call_step *plan, call_step *reply);

/* The same, but locks these paths in place of the target. They are C strings that outlast it. */
bool plan_start_on(struct call *call, struct span paths, enum route route, call_step *plan,
		   call_step *reply);

/*
 * For a plan that can say all that it has read besides its changes (read_set.h), and so need not be
 * made again after another host's unrelated write. The set is NULL until a plan has been sent back.
 */
struct key **plan_reads(struct call *call);

/* The path as the tree spells it, cut short after the first key that is missing. */
void plan_find_top(const struct key *root, const char *path, struct buffer *top);

/* For a command whose row does not name the target. */
bool plan_target(struct call *call, struct span path);

/* The `reply` for an outcome. */
bool plan_send_outcome(struct call *call);
/* The same for an adoption or a rollback, either of which may end a notice. */
bool plan_record_outcome(struct call *call);

/* For a plan: `root` from a file that may be older than some secrets, which stay that unless FORCE.
 */
void plan_keep_secrets(struct call *call, struct key **root, struct problems *problems);

/*
 * For a plan: the transaction leads from memory to `root`, which differs only at the target.
 * `problems` gains what admission finds.
 */
void plan_towards(struct call *call, const struct key *root, enum origin origin,
		  struct problems *problems);

/* The same with the `source` key at the target, or with none for NULL. */
void plan_replace(struct call *call, const struct key *source, enum origin origin,
		  struct problems *problems);

/* Ends a plan: fails with the first error, which is in `file` unless that is NULL, or writes the
 * outcome. */
bool plan_conclude(struct call *call, const struct problems *problems, const char *file);

/* After that, gives the outcome of a dry run its `fallbacks`. */
bool plan_add_fallbacks(struct call *call);

/* Each command that takes the option UNGUARDED must ask this, or it could commit past a guard. */
bool check_unguarded(struct call *call);

/* For a plan: the log's message, unless the client gave one. */
void plan_describe(struct call *call, const char *format, ...) PRINTF_LIKE(2, 3);

/* For a plan on the root: adds what memory lacks of that schema file, and gives the result. */
const struct schema *plan_regain_definitions(struct call *call, const char *file);

static inline struct changes *plan_changes(struct call *call)
{
	return &call->commit.transaction->changes;
}

struct xml_context call_xml_context(const struct call *call, const struct schema *schema,
				    const struct limits *limits);

/* For a file that a person may have written, which can leave out the definitions that memory has.
 */
struct xml_context call_upload_context(const struct call *call);

/* What messages call the file: the option FILE, or else `unnamed`. The caller frees it. */
char *plan_file_name(const struct call *call, const char *unnamed);
