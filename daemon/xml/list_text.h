/* The raw text of a list: its items, and the ways in which XML libraries spell their separators. */
#pragma once

#include "daemon/model/tree/value.h"

/* What a formatter leaves of a line end and an indent. No list is written with it. */
#define FLATTENED_BREAK "   "

/* The same for an indent of one tab. Stored files have it inside items, so it proves nothing. */
#define NARROW_BREAK "  "

/* Appends plain data. False for a list that has lost its line ends. */
bool list_parse(struct span raw, struct buffer *data);

/* Whether it has a raw line end, which no XML library leaves. */
bool list_is_on_lines(struct span raw);

/* Whether it has that or &#32;, so that its spaces are meant as they stand. */
bool list_is_literal(struct span raw);

/* Whether it has &#xA; or &#xD; for a line end. */
bool list_has_references(struct span raw);

/* Whether it is on one line, and has these spaces inside an item. */
bool list_has_gap(struct span raw, const char *spaces);

/* Whether an XML library could have written `raw` for the plain list. */
bool list_is_respelt(struct span raw, const struct value *list);
