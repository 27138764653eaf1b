/*
 * How a value was spelled in its file: learnt when its name is defined, and put back when it is
 * printed in the same format.
 */
#pragma once

#include "client/mbctl/formats/setting.h"

/* Adds what the first value of a name tells, but for exceptions. */
void layout_learn(struct layout *layout, const char *format, const struct node *value);

/* Adds a key on the way to the value, if YAML had it as a number or a boolean. */
void layout_learn_key(struct layout *layout, const struct node *member);

/* Whether values of the format can be exceptions in this layout. */
bool layout_has_exceptions(const struct layout *layout, const char *format);

/* A value that was read in the format of such a layout. */
struct spelled {
	const struct node *value;
	const char *key;    /* where it is set, from the scope's key down */
	const char *others; /* the text of the name's values at all other keys; NULL if unknown */
	bool is_text;	    /* its type keeps no numbers */
};

/* Whether it would be printed as it was written. The second makes it so, if there is room. */
bool layout_spells(const struct layout *layout, const struct spelled *spelled);
void layout_add_exceptions(struct layout *layout, const struct spelled *spelled);

/* The value, with quotes as part of its text where they matter and the layout would drop them. */
const struct node *layout_keep_quotes(const struct layout *layout, const char *format,
				      const struct node *value);

/* Whether the layout puts quotes around a value that has none, and may mean another thing so. */
bool layout_adds_quotes(const struct layout *layout, const char *format, const struct node *value);

/* These mark the scalars and keys that the layout's format is to print as they were written. */
void layout_respell(const struct layout *layout, const char *key, struct node *value);
void layout_respell_key(const struct layout *layout, struct node *member);
