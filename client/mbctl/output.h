/* Standard output. Only print_exact lets a control character through. */
#pragma once

#include "client/mbctl/format.h"

#include <jansson.h>
#include <stdint.h>

enum style {
	PLAIN,
	BOLD,
	FAINT,
	RED,
	GREEN,
	YELLOW,
};

void output_init(void);
bool output_is_terminal(void);

/* Ends the program if anything could not be written. */
void output_flush(void);

void print(enum style style, const char *format, ...) PRINTF_LIKE(2, 3);
void print_line(enum style style, const char *format, ...) PRINTF_LIKE(2, 3);
void print_newline(void);
void print_exact(struct span bytes);
/* Exactly, unless to a terminal. It may overwrite the text. */
void print_file_text(char *text);

/* As file_write(), but it replaces the file that a link leads to, and a failure ends mbctl. */
void write_file(const char *file, struct span bytes);

/* Prints one line, and takes the reference. */
void print_json(json_t *value);

/* Prints an array an item at a time, and takes the references. `count` starts at 0. */
void print_json_item(size_t *count, json_t *item);
void print_json_end(size_t count);

/* What a command without a result says: nothing, unless in JSON. Returns the exit status. */
int print_done(void);

/* Rows whose columns line up. All zeroes is an empty table without a heading. */
struct table {
	const char *heading; /* the titles, with a tab between them */
	struct buffer rows;
};

enum {
	TABLE_MOST_COLUMNS = 8
};

#define table_add(table, style, ...) \
	table_add_row(table, style, (const char *[TABLE_MOST_COLUMNS]){ __VA_ARGS__ })
void table_add_row(struct table *table, enum style style, const char *const *cells);

/* Also frees the rows. */
void table_print(struct table *table);
