/* The structure of a metabase file: where its elements and comments are, not what they mean. */
#pragma once

#include "daemon/model/tree/value.h"
#include "daemon/xml/names.h"
#include "daemon/xml/parser.h"

/* An element inside a key. */
struct child {
	struct span name, start_tag, whole;
	bool has_content;
};

enum element_kind {
	ELEMENT_KEY,
	ELEMENT_GLOBAL,
	ELEMENT_INHERITED,
};

/* An element of MBProperty. All spans point into the file's text. */
struct element {
	enum element_kind kind;
	struct span prefix; /* such as "ns0:", which the name lacks; mostly empty */
	struct span name, start_tag;
	struct span end_tag;		      /* empty if the start tag closes itself */
	struct xml_raw_attribute location;    /* unset for ELEMENT_GLOBAL */
	struct span path;		      /* its Location, checked, as a C string */
	struct xml_raw_attribute *attributes; /* all the others */
	size_t attribute_count;
	struct child *children;
	size_t child_count;
	struct spans inner_tags;		       /* the start tags at any depth inside */
	struct spans comments[COMMENT_INSIDE_KEY + 1]; /* by comment_place */
	struct spans commented_keys;		       /* the comments inside that hold a key */
};

/* What surrounds the keys. */
struct outline {
	struct span root_start, root_end, list_start, list_end; /* configuration and MBProperty */
	struct span prefix;					/* MBProperty's */
	struct span global;					/* empty if there is none */
	struct spans comments[COMMENT_AFTER_DOCUMENT + 1];	/* those that belong to no key */
	struct spans commented_keys; /* the comments outside the keys that hold one */
};

void outline_deinit(struct outline *outline);

/* False, once it has reported an error, ends the scan. The element lasts only for the call. */
typedef bool element_visitor(void *context, const struct element *element);

bool scan_file(struct xml_file *file, const struct limits *limits, element_visitor *visit,
	       void *context, struct outline *outline);
