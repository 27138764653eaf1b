/* Checks that a file of settings has the shape that its program expects. */
#pragma once

#include "protocol/yaml/reader.h"

/* A function that gives false or NULL has filled this in. */
struct shape_error {
	struct text_position position;
	char message[400];
	char hint[512]; /* or empty */
};

void shape_error_format(struct shape_error *error, struct text_position position,
			const char *format, ...) PRINTF_LIKE(3, 4);
#define shape_fail(error, node, ...) \
	(shape_error_format(error, (node)->position, __VA_ARGS__), false)

/* Appends "file:line:column: message; hint". */
void shape_error_print(const struct shape_error *error, const char *file, struct buffer *out);

/* Decodes and reads a file of one document, which may have aliases. */
const struct node *shape_read(struct span bytes, struct obstack *memory, struct shape_error *error);
bool shape_is_one_document(const struct node *root, struct shape_error *error);

/* In all below, `what` names the node in messages, and NULL or null is an empty map or list. */
bool shape_expect(const struct node *node, enum node_kind kind, const char *what,
		  struct shape_error *error);

/* NULL, or what a word processor or a web page has put in place of a quote or a space. */
const char *shape_pasted_fault(struct span text);

/* NULL, or why this is no line of text, such as "is empty". */
const char *shape_line_fault(struct span text, bool is_plain);

/* One line of text. */
const char *shape_text(const struct node *node, const char *what, struct shape_error *error);

/* For a member of a map that is true or false. */
bool shape_switch(const struct node *node, bool *is_on, struct shape_error *error);

struct names {
	const char *kind; /* of one name, for messages */
	const char *const *items;
	size_t count;
	bool any_case;
};

/* Which of the names a node's text is, or a member's name. */
bool shape_choice(const struct node *node, struct names names, size_t *index,
		  struct shape_error *error);
bool shape_member(const struct node *member, struct names names, size_t *index,
		  struct shape_error *error);

/* Sets `values[i]` to the value of `keys.items[i]`, or NULL. Other keys, and repeats, fail. */
bool shape_map(const struct node *node, const char *what, struct names keys,
	       const struct node **values, struct shape_error *error);

/* The item after `previous`, or the first for NULL. Any other node counts as a list of one. */
const struct node *shape_item(const struct node *list, const struct node *previous);
