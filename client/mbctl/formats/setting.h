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
	bool is_repeated; /* an INI file had a line for each item of the list */
	bool is_quoted;	  /* an INI file had the value in quotes, which PHP for one may need */
};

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
