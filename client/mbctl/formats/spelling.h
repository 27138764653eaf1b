/*
 * How a file wrote a name and a value, to be put back when they are printed in the same format.
 * The name's part is its definition's layout. The value's is its spelling, which is stored with it.
 */
#pragma once

#include "client/mbctl/formats/setting.h"

/* Whether a scalar's style in this format says which quotes it had. */
bool spells_quotes(const char *format);

/* Adds what the first value of a name tells. */
void layout_learn(struct layout *layout, const char *format, const struct node *value);

/* Notes a key on the way to the value if YAML had it as a number or a boolean, and marks it again.
 */
void layout_learn_key(struct layout *layout, const struct node *member);
void layout_respell_key(const struct layout *layout, struct node *member);

/* Where a value comes from, and what it is stored as. */
struct spelled {
	const char *format, *name;
	const struct layout *layout;
	bool is_text; /* its type has no numbers or booleans */
	bool is_secret;
	const char *style; /* of a scalar that its type would print as another; or NULL */
};

/* Nothing follows the colon if the value would be printed as it was written anyway. */
const char *spelling_of(const struct spelled *spelled, const struct node *value);

/* Gives the value's keys and scalars their styles. Any text will do for a spelling. */
void spelling_apply(const char *spelling, struct node *value);
