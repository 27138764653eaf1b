/* One run of admission, as its groups of rules share it. */
#pragma once

#include "daemon/model/change/policy.h"
#include "daemon/model/schema/convert.h"

enum {
	MOST_WARNINGS = 100 /* the rest are counted, so that they fit in any reply */
};

struct review {
	const struct admission *admission;
	const struct policy *policy;
	const struct snapshot *before;
	const struct schema *schema; /* after */
	struct problems *problems;
	size_t warnings;
	size_t hints; /* nearest names that have been looked for */

	/* What the problems that are found now are about. */
	const char *path;
	const struct value *value;   /* or NULL */
	const struct change *change; /* or NULL */

	struct changes unfit_removed; /* sorted; see is_only_moved */
	bool knows_unfit_removed;
};

void review_focus(struct review *review, const struct change *change);
void review_report(struct review *review, enum severity severity, enum rule rule,
		   const struct error *error);
/* An error with that status. */
void review_refuse(struct review *review, enum rule rule, enum status status, const char *format,
		   ...) PRINTF_LIKE(4, 5);
bool review_may(const struct review *review, const char *path, unsigned rights);

/* The key and the scope at a path, once the changes are made. Either may be NULL. */
const struct key *review_key(const struct review *review, const char *path);
const struct key *review_scope(const struct review *review, const char *path);

void review_values(struct review *review);	  /* admit_values.c */
void review_secret_rights(struct review *review); /* admit_secrets.c */
void review_secrets(struct review *review);
void review_references(struct review *review); /* admit_references.c */
