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
	bool is_quoted;	  /* such a file had the first value in quotes */
	bool in_single_quotes;
	bool has_equals;       /* a conf file had an = after the name */
	bool is_words;	       /* a conf file had words, and not PostgreSQL's single value */
	const char *bare_keys; /* parts of the name, such as 404, that YAML had bare; with commas */
	const char *format;    /* the name of the file's format, or NULL */
};

static inline bool layout_is_of(const struct layout *layout, const char *format)
{
	return layout->format && strcmp(layout->format, format) == 0;
}

/* These are stored, so they cannot change. */
#define STYLE_USUAL "-"
#define STYLE_BARE "b"
#define STYLE_DOUBLE "d"
#define STYLE_SINGLE "s"
#define STYLE_POSTGRES "p" /* single quotes after an =, with their own escapes */
#define STYLE_TEXT "t"	   /* text, though its type holds it as a number or a boolean */
#define STYLE_NUMBER "n"   /* 0 or 1, though its type holds it as a boolean */
#define STYLE_PLUS "+"	   /* a number with that sign, in a format that has only text */

/* A scalar's style holds only in the format that it was written in. */
static inline const char *node_style(const struct node *value, const char *format)
{
	return value->style && strcmp(value->style_format, format) == 0 ? value->style
									: STYLE_USUAL;
}

static inline bool node_has_style(const struct node *value, const char *format, const char *style)
{
	return strcmp(node_style(value, format), style) == 0;
}

/* The layout as it holds for one scalar of an INI or conf file. */
static inline struct layout layout_for(struct layout layout, const struct node *value,
				       const char *format)
{
	if (node_has_style(value, format, STYLE_USUAL))
		return layout;
	layout.format = format;
	layout.is_quoted = !node_has_style(value, format, STYLE_BARE);
	layout.in_single_quotes = !node_has_style(value, format, STYLE_DOUBLE);
	layout.is_words = !node_has_style(value, format, STYLE_POSTGRES);
	return layout;
}

struct setting {
	const char *name;
	const struct node *value;
	struct layout layout;
	const char *spelling; /* which the value's nodes have been given; or NULL */
};

/* The same values twice: nested, and under their dotted names in the order of their definitions. */
struct configuration {
	const struct node *tree;
	const struct setting *settings;
	size_t count;
};
