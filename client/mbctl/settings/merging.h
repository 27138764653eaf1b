/* What a file's maps, nulls and other values do to those of another shape that its key has. */
#pragma once

#include "client/mbctl/plan.h"
#include "client/mbctl/settings/naming.h"

struct merging {
	const char *path;
	const struct definitions *definitions;
	bool is_override; /* the key lies below its scope's */
	bool prunes;
	bool may_remove_secrets;
	/* What is in force at the key and at its parent, nulls included, by name. */
	struct listing {
		mb_records *reply;
		const mb_record **items;
		size_t count;
	} here, above;
};

/* Reads those values if the assignments depend on them, once the rest is filled in. */
void merging_read(struct merging *merging, const struct assignments *all);
void merging_deinit(struct merging *merging);

/* Whether the name lies in a map for which the key has only a null, {} or [] so far. */
bool merging_fills_place(const struct merging *merging, const struct definition *definition);

/* Whether the value is a null or {} that leaves the key as it is. */
bool merging_skips(const struct merging *merging, const struct assignment *assignment);

/* A template has a blank where a secret goes: a null, or an empty text, list or map. */
#define BLANK_SECRET "%s: %s is empty here, so its secret is left as it is; --force empties it"
bool node_is_blank(const struct node *value);
bool merging_skips_blank(const struct merging *merging, const struct assignment *assignment);

/* Whether the name lies in a map that takes the place of a secret. */
bool merging_replaces_secret(const struct merging *merging, const struct definition *definition);

/* Whether the file's null is to be set as a null, and not as a json value. */
bool merging_sets_null(const struct merging *merging, const struct assignment *assignment);

/* Plans to take away each map that a value replaces, and each value that a map does. */
void merging_plan_replacements(const struct merging *merging, const struct assignments *all,
			       struct plan *plan);
