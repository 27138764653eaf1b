/*
 * What the readers of applications' files share. A reader takes UTF-8 without a NUL, and gives a
 * map of nodes in scratch memory, in which `is_literal` marks each number, true and false. It
 * neither prints nor fails: what is wrong or doubtful becomes a remark.
 */
#pragma once

#include "protocol/yaml/node.h"

enum {
	SETTINGS_MOST_MIB = 16,
	SETTINGS_MOST_NODES = 1000000,
	MOST_ERRORS = 1000,
};

struct remark {
	struct remark *next;
	struct text_position position;
	const char *message;
	size_t repeats; /* of a notice: how many more places it is true of */
};

/* All zeroes is the start. Both lists have the latest first. */
struct remarks {
	struct remark *errors, *notices;
	size_t error_count, node_count;
};

void remark_error(struct remarks *remarks, struct text_position position, const char *format, ...)
	PRINTF_LIKE(3, 4);

/* Each message is kept once, with its first place. */
void remark_notice(struct remarks *remarks, struct text_position position, const char *message);

/* Counts one more node, and is false once there are too many nodes or errors. */
bool remarks_count_node(struct remarks *remarks, struct text_position position);

struct node *node_make(enum node_kind kind, struct text_position position);
struct node *node_copy(const struct node *node); /* which shares its children, and has no next */
size_t node_count(const struct node *parent);

/* The members in scratch memory, in the order of `compare` and otherwise as they were written. */
struct node **node_sorted(const struct node *map, int (*compare)(const char *, const char *));

/* Takes out the members whose names have been set to NULL. */
void drop_nameless(struct node *map);

/*
 * Makes `first` the list of its name's values, and takes the name from `repeat`. `tail` is NULL, or
 * what the last call for `first` gave.
 */
struct node **node_append_repeat(struct node *first, struct node **tail, struct node *repeat);

/* Takes out each name's repeats, which are errors unless they have the same single value. */
void refuse_repeats(struct remarks *remarks, struct node *map);

/* Whether the text is true, false or a number, in the one way that a program would write it. */
bool spells_literal(const char *text);

/* A value of a format that has only text. Without quotes, it may spell a literal. */
struct node *node_from_text(const char *text, bool is_plain, struct text_position position);

/* A place in a C string whose lines end with LF. */
struct cursor {
	const char *at;
	struct text_position position;
};

/* At the start of a copy in scratch memory, in which CRLF, or a file's lone CRs, have become LF. */
struct cursor cursor_start(struct span text);

/* Both give what they passed. */
struct span cursor_take(struct cursor *cursor, size_t size);
struct span cursor_take_line(struct cursor *cursor); /* without its end, which is passed too */

/* Passes spaces and tabs, and says how many. */
size_t cursor_skip_blanks(struct cursor *cursor);

static inline bool is_blank(char character)
{
	return character == ' ' || character == '\t' || character == '\f';
}

struct span trim_blanks(struct span text);
