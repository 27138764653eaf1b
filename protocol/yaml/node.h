/* A YAML or JSON document as a tree that remembers where each part was written. */
#pragma once

#include "protocol/text.h"

enum node_kind {
	NODE_NULL,
	NODE_SCALAR,
	NODE_LIST,
	NODE_MAP,
};

enum {
	/* Bounds the readers' recursion, and libyaml's time, which grows with its square. */
	NODE_MOST_DEPTH = 16,
	SETTINGS_MOST_DEPTH = 64, /* in an application's file, whose shape is not ours to choose */
};

/* Stands for U+0000 in the text of an application's file. No valid UTF-8 has these bytes. */
#define NODE_NUL "\xc0\x80"

/* A scalar is the text that was written: `no` and `007` are not interpreted. */
struct node {
	struct node *next;
	const char *name; /* in a map, else NULL */
	union {
		const char *text;
		struct node *first;
	};
	const char *written; /* a scalar's spelling, where a printed file is to have the same */
	const char *style, *style_format; /* see mbctl's formats/spelling.c; else NULL */
	const char *dollars; /* NULL, or has a $ at each place where `text` starts a variable */
	struct text_position position;
	struct text_position name_position; /* for a whole document, where it starts */
	enum node_kind kind;
	bool is_plain : 1;	/* written without quotes */
	bool is_literal : 1;	/* known to be a number, true or false */
	bool name_is_plain : 1; /* so that `<<` is a merge key */
	bool has_nul : 1;	/* at which `text` ends early */
	bool is_exact : 1;	/* tagged as a value that is to be stored as it stands */
	bool is_reference : 1;	/* a scalar that is built from other values */
	bool has_equals : 1;	/* after its name, in a format where that is a choice */
};

/* Why a reader gave no tree. */
struct syntax_error {
	struct text_position position;
	const char *message;
	bool is_alias; /* where none was allowed */
};

/* NULL for NULL, and for a node that is no list or map. */
static inline const struct node *node_first(const struct node *parent)
{
	return parent && (parent->kind == NODE_LIST || parent->kind == NODE_MAP) ? parent->first
										 : NULL;
}

#define NODE_EACH(child, parent) \
	for (const struct node *child = node_first(parent); child; child = child->next)

/* Makes `value` the member of a map that `key` names. */
static inline void node_name(struct node *value, const struct node *key)
{
	value->name = key->text;
	value->name_position = key->position;
	value->name_is_plain = key->is_plain;
}

/* Appends `text` with NODE_NUL for each NUL. */
static inline void node_append_text(struct buffer *out, struct span text)
{
	for (size_t i = 0; i < text.size; i++)
		buffer_append(out, text.data[i] ? &text.data[i] : NODE_NUL, text.data[i] ? 1 : 2);
}
