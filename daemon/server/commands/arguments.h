/* From a request's words to handles, keys, properties and numbers. Each failure sets the error. */
#pragma once

#include "daemon/model/schema/scope.h"
#include "daemon/server/call.h"

/* Fills in `target` and `destination` as the command's row says, and checks the rights there. */
bool arguments_resolve(struct call *call);

/* After a failure: spoils the write handles that the command would have changed. */
void arguments_fail_handles(struct call *call);

bool argument_path(struct call *call, struct span text, struct target *target);
bool argument_number(struct call *call, struct span text, const char *what, uint64_t *number);
/* For a later step, of an argument that argument_number has passed. */
uint64_t checked_number(const struct call *call, size_t index);
bool argument_message(struct call *call, struct span text);
bool argument_version(struct call *call, struct span text, struct version *version);

/* change:NUMBER or time:MICROSECONDS. */
bool argument_moment(struct call *call, struct span text, struct moment *moment);

/* `*number` keeps its value if the option is not given. */
bool option_number(struct call *call, enum option option, uint64_t *number);

/* The option's text; its data is NULL if it is not given. */
struct span option_text(const struct call *call, enum option option);

struct named_property {
	uint32_t id;
	const struct property *property; /* NULL for an id that the schema lacks */
	const struct flag *flag;	 /* or NULL */
	bool is_stray;	      /* a global name in a scope, known only for the value that is there */
	struct property room; /* that `property` may point to */
};

/*
 * As the name is meant at the end of the lineage, or globally for NULL. In a scope, a global name
 * counts only if the key's type lists it or a value of it is in force. An id always does.
 */
bool argument_property(struct call *call, const struct lineage *lineage, struct span text,
		       struct named_property *named);
bool argument_data_type(struct call *call, struct span text, enum data_type *type);
bool argument_user_type(struct call *call, struct span text, uint32_t *user_type);
bool argument_attributes(struct call *call, struct span text, uint8_t *attributes);

/* The USERTYPE and TYPE options. Only properties pass it. */
struct value_filter {
	bool by_user_type, by_type;
	uint32_t user_type;
	enum data_type type;
};

bool option_filter(struct call *call, struct value_filter *filter);
bool filter_passes(const struct value_filter *filter, const struct value *value);

bool call_may(const struct call *call, const char *path, unsigned rights);
bool call_require(struct call *call, const char *path, unsigned rights);
/* The same two for the key and all below it. */
bool call_may_subtree(const struct call *call, const char *path, unsigned rights);
bool call_require_subtree(struct call *call, const char *path, unsigned rights);
/* Whether the caller may read the key, or some key below it. */
bool call_reads_into(const struct call *call, const char *path);
bool call_may_change(struct call *call);

/*
 * Whether it plans a draft, without the right to the secrets there. Setting one must then count as
 * a change whatever it holds, or anyone with `propose` could test a guess.
 */
bool call_drafts_blindly(const struct call *call, const char *path);

/* These set PATH_NOT_FOUND or DATA_NOT_FOUND. */
const struct key *target_key(struct call *call, const struct target *target);
bool refuse_missing_key(struct call *call, const char *path);
bool refuse_unknown_name(struct call *call, const struct key *scope, struct span name);
bool refuse_missing_value(struct call *call, struct span property);

/* The target's path from its handle: "" or "/ROOT". */
const char *target_relative(const struct target *target, const char *path);
