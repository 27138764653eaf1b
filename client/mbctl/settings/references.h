/*
 * References among nodes. A value is a reference if any scalar in it is. The daemon then reads all
 * of its texts as references, so the others are escaped on their way there, and unescaped back.
 */
#pragma once

#include "client/lib/metabase.h"
#include "protocol/yaml/node.h"

bool node_has_reference(const struct node *value);

/* With $$ for each $. */
const char *reference_escape(struct span text);

/* A scalar's text as a part of a reference. */
const char *reference_text(const struct node *scalar);

/* A copy of the value in which each scalar has that text. */
struct node *reference_pack(const struct node *value);

/* The reverse, in place: marks each text that is more than escaped text. */
void reference_unpack(struct node *value);

/* A record's value as text, or as a list of texts. */
struct node *record_node(const mb_record *record);

/* The reference of a record whose text is shown, as load would read it; NULL if none could. */
struct node *reference_node(const mb_record *reference);

/* In scratch memory. `path` and `fallback` may be NULL. */
struct placeholder {
	const char *path, *name, *fallback;
	bool encodes;
};

/* Whether the text is one ${...} and nothing else. */
bool reference_is_lone(const char *text, struct placeholder *placeholder);

/* Takes the text up to the end of its next placeholder. False if it has none. */
bool reference_next(const char **rest, struct placeholder *placeholder);

/* The text around its placeholders. */
const char *reference_literal(const char *text);
