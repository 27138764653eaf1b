/* An application's file, read in whichever format it has. */
#pragma once

#include "client/mbctl/formats/formats.h"
#include "client/mbctl/input.h"

struct source {
	const char *name;
	const struct file_format *format;
	const struct node *root; /* a map */
	bool is_empty;		 /* it has not even a {} */
	bool may_define;	 /* so a name in another case can be a new one */
};

/* What --format names, or NULL if it was not given. */
const struct file_format *format_option(const struct invocation *invocation);

/*
 * Takes the format and the document that the options name. Adds a failure for each error, and
 * prints its notices. `key` is where it is to go, for a hint.
 */
struct source source_read(const char *name, const struct invocation *invocation, const char *key);

/* For a text that lasts. False if it has added failures, none of which quotes a secret text. */
bool source_from_yaml(struct source *source, const char *name, const char *text, bool is_secret);

static inline struct place source_place(const struct source *source, const struct node *node)
{
	return place_in(source->name, node->name ? node->name_position : node->position);
}
