/* The shapes of replies, as docs/reference/protocol.md describes them. */
#pragma once

#include "daemon/model/schema/compare.h"
#include "daemon/server/call.h"

enum {
	DEFAULT_SHOW = 1000,
	OUTCOME_ENTRIES = 6,
};

/* Entries of a map. */
void render_map(struct call *call, size_t entries);
void entry_number(struct call *call, const char *name, uint64_t number);
void entry_string(struct call *call, const char *name, const char *text); /* NULL is "" */

struct record {
	const struct value *value;
	const char *path; /* of the key that sets it */
	unsigned marks;
	const struct flag *flag; /* the value is this one bit */

	/* With MARK_RESULT. A value that is a reference still is shown as one without a result. */
	const struct value *reference; /* or NULL */
	bool lacks_secrets;	       /* the caller may not see one that is in it */
};

void render_value(struct call *call, const struct value *value);

/* With the REVEAL option, opens a sealed value if the caller may see it. */
void render_record(struct call *call, struct record record);
/* The entry `parts`, of a map that has room for it. */
void entry_parts(struct call *call, const struct parts *parts);

/* What a value or a definition from before its property was a secret is shown as. */
struct value *shown_as_secret(const struct value *value);

/* For a change from the past: what it says of a property that is a secret now is shown as one. */
void render_change(struct call *call, const struct change *change, const struct changes *results,
		   uint64_t number);
/* The same for one of the results that follow from others. */
void render_result(struct call *call, const struct change *result, uint64_t number);
bool result_is_shown(const struct change *result, const struct requester *requester);
void render_problems(struct call *call, const struct problems *problems);

/* All of a transaction but the array of changes, which must follow. */
void render_transaction_head(struct call *call, const struct transaction *transaction,
			     size_t total);

/* The second half can be written before the commit that decides the first. */
void render_outcome_head(struct call *call, uint64_t number);
void render_commit_head(struct call *call, size_t more_entries); /* for the call's transaction */
bool render_outcome_rest(struct call *call, const struct changes *changes,
			 const struct problems *problems);

/* A whole outcome, for the differences between two versions. */
bool render_differences(struct call *call, const struct changes *changes);

/* Whoever asks by such a route has not given the new values, and may not know them. */
bool route_brings_back_the_past(enum route route);
