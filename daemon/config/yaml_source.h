/* metabased.yaml as a tree of nodes, and checked ways to take settings from it. */
#pragma once

#include "daemon/base/error.h"
#include "protocol/yaml/reader.h"

/* Every error from these functions starts with "file:line:column: ". */
struct source {
	const char *file;
	struct obstack memory;
	const struct node *root;
	struct error *error;
};

bool source_init(struct source *source, const char *file, struct span bytes, struct error *error);
void source_deinit(struct source *source);

/* All below take NULL, or a YAML null, as an empty map or list. */
void source_format(struct source *source, struct text_position position, const char *format, ...)
	PRINTF_LIKE(3, 4);
#define source_fail(source, node, ...) \
	error_failure((source_format(source, (node)->position, __VA_ARGS__), 0))

struct names {
	const char *kind; /* of one name, for messages */
	const char *const *items;
	size_t count;
};

/* In each of these, `what` names the node in messages. */
bool source_text(struct source *source, const struct node *node, const char *what,
		 const char **text);
bool source_name(struct source *source, const struct node *node, struct names names, size_t *index);

/* Sets `values[i]` to the value of `keys.items[i]`, or NULL. Other keys, and repeats, fail. */
bool source_map(struct source *source, const struct node *node, const char *what, struct names keys,
		const struct node **values);

/* The item after `previous`, or the first for NULL. Any other node counts as a list of one. */
const struct node *source_item(const struct node *list, const struct node *previous);
