/* A configuration as the writers take it, and what a definition remembers of a file's layout. */
#pragma once

#include "protocol/record.h"
#include "protocol/yaml/node.h"

/* A new field needs a row in settings/layout.c. */
struct layout {
	bool is_flat;	 /* the name was written whole, and is printed so */
	bool is_untyped; /* the name came from a format that has only text */
	const char
		*section; /* of an INI file, if it has a dot and so cannot be told from the name */
	bool is_repeated; /* an INI or conf file had a line for each item of the list */
	bool is_quoted;	  /* such a file had the value in quotes */
	bool in_single_quotes;
	bool has_equals;	/* a conf file had an = after the name */
	bool is_words;		/* a conf file had words, and not PostgreSQL's single value */
	bool is_bare;		/* YAML or TOML had no quotes around text such as no or 0644 */
	const char *exceptions; /* to is_bare; keys such as 404:, and TOML's 0o644; with commas */
	const char *format;	/* the name of the file's format, or NULL */
};

enum {
	EXCEPTIONS_MOST_BYTES = 4096
};

static inline bool layout_is_of(const struct layout *layout, const char *format)
{
	return layout->format && strcmp(layout->format, format) == 0;
}

struct setting {
	const char *name;
	const struct node *value;
	struct layout layout;
};

/* The same values twice: nested, and under their dotted names in the order of their definitions. */
struct configuration {
	const struct node *tree;
	const struct setting *settings;
	size_t count;
};
