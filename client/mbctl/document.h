/* A YAML or JSON file as a tree that remembers where each part was written. */
#pragma once

#include "client/mbctl/failure.h"

#include <stdint.h>

enum node_kind {
	NODE_NULL,
	NODE_SCALAR,
	NODE_LIST,
	NODE_MAP,
};

/* In scratch memory. A scalar is the text that was written: `no` and `007` are not interpreted. */
struct node {
	struct node *next;
	const char *name; /* in a map, and then the position is the name's */
	union {
		const char *text;
		struct node *first;
	};
	uint32_t line;
	uint32_t column : 30;
	uint32_t kind : 2;
};

#define NODE_EACH(child, parent) \
	for (const struct node *child = node_first(parent); child; child = child->next)

/* The top level, which is a map. `expected` says what it should hold. Duplicates are gathered. */
const struct node *document_read(const char *file, const char *expected);

/* In the document that was read last. */
struct place node_place(const struct node *node);

const struct node *node_first(const struct node *parent);
const struct node *node_find(const struct node *map, const char *name);

/* These fail, with the place, on a node of another shape. Null passes for an empty map or list. */
const char *node_text(const struct node *node);
bool node_boolean(const struct node *node);
void node_expect(const struct node *node, enum node_kind kind);
void node_expect_names(const struct node *map, const char *const *names);

/* For the two parsers. */
enum {
	DOCUMENT_MOST_DEPTH = 16
};

struct syntax_error {
	struct place place;
	const char *message;
};

struct node *node_new(enum node_kind kind, struct place place);

/* Gives `value` the name and the position of `key`. */
void node_name(struct node *value, const struct node *key);

struct node *parse_json(struct span text, struct syntax_error *error);
struct node *parse_yaml(struct span text, struct syntax_error *error);
