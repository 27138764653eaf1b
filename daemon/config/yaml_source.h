/* A YAML document, read with the checks that libyaml leaves to its user. */
#pragma once

#include "daemon/base/error.h"

#include <yaml.h>

/* Every error from these functions starts with "file:line:column: ". */
struct source {
	const char *file;
	yaml_document_t document;
	struct error *error;
};

bool source_init(struct source *source, const char *file, struct span bytes, struct error *error);
void source_deinit(struct source *source);

/* NULL for an empty document. All below take NULL, or a YAML null, as an empty map or list. */
const yaml_node_t *source_root(struct source *source);

void source_format(struct source *source, yaml_mark_t mark, const char *format, ...)
	PRINTF_LIKE(3, 4);
#define source_fail(source, node, ...) \
	error_failure((source_format(source, (node)->start_mark, __VA_ARGS__), 0))

struct names {
	const char *kind; /* of one name, for messages */
	const char *const *items;
	size_t count;
};

/* In each of these, `what` names the node in messages. */
bool source_text(struct source *source, const yaml_node_t *node, const char *what,
		 const char **text);
bool source_name(struct source *source, const yaml_node_t *node, struct names names, size_t *index);

/* Sets `values[i]` to the value of `keys.items[i]`, or NULL. Other keys, and repeats, fail. */
bool source_map(struct source *source, const yaml_node_t *node, const char *what, struct names keys,
		const yaml_node_t **values);

/* A list's item, or NULL past its end. Any other node counts as a list of one. */
const yaml_node_t *source_item(struct source *source, const yaml_node_t *list, size_t index);
