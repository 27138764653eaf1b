/* A YAML or JSON file that the user gave, in scratch memory, and checks of its shape. */
#pragma once

#include "client/mbctl/input.h"
#include "protocol/yaml/node.h"

#define LOAD_HINT "For an application's own settings file, use 'mbctl load PATH FILE'."

/*
 * The top level, which is a map. `expected` says what it should hold. Duplicates add failures, but
 * for those in the maps right below it: these name properties, so the caller checks them.
 */
const struct node *document_read(struct text_file file, const char *expected);
const struct node *document_read_with_references(struct text_file file, const char *expected);

/* Whether two names that differ only in case are two properties, as they can be in a scope. */
typedef bool twins_test(const struct node *map, const char *one, const char *other);

/* Adds a failure for each name that a map has twice, in any case. The test may be NULL. */
void node_refuse_duplicates(const struct node *map, twins_test *are_distinct);

/* In the document that was read last. A member of a map is where its name is. */
struct place node_place(const struct node *node);

const struct node *node_find(const struct node *map, const char *name);

/* These add a failure for a node of another shape. Null passes for an empty map or list. */
bool node_expect(const struct node *node, enum node_kind kind);
bool node_expect_names(const struct node *map, const char *const *names);
bool node_expect_boolean(const struct node *node, bool *truth);

/* These also exit. */
const char *node_text(const struct node *node);
bool node_boolean(const struct node *node);
