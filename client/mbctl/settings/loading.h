/* Plans the operations that give a key the values of an application's file. */
#pragma once

#include "client/mbctl/settings/merging.h"

struct load {
	/* The caller gives these. */
	const struct invocation *invocation; /* for --secret, --define and --force */
	const char *path;
	struct source source;
	struct definitions definitions; /* of the key's scope; borrowed */
	bool prunes;			/* the key's other values are to go */
	bool is_secret;			/* every value of the file is */
	bool keeps_types;		/* guessed ones too */
	bool keeps_names;		/* new ones are errors at the scope's key too */
	bool may_have_results;		/* as the output of config has, in place of references */
	const char *names_file;		/* NULL, or where new names belong, for a hint */
	mb_client *neighbour; /* NULL, or a daemon that knows the scopes which the session lacks */

	const char *scope; /* which is the path itself, if that is in no scope yet */
	struct assignments assignments;
	struct merging merging;
	struct plan plan;
};

/* The first finds the assignments, which the caller may thin out. Both add any failures. */
void load_name_values(struct load *load);
void load_plan(struct load *load);
