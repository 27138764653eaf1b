/* The elements of an MBSchema.xml, as places in its text. */
#pragma once

#include "daemon/model/schema/schema.h"
#include "daemon/xml/parser.h"

#define PROPERTY_COLLECTION "IIsConfigObject"
#define BASE_COLLECTION "MetabaseBaseClass"

struct element {
	struct span name;	/* without any namespace prefix */
	struct span start, end; /* the tags; the end of <a/> is empty, and just after it */
	struct element *parent, *first_child, *last_child, *next;
};

struct outline {
	struct xml_file file;
	struct element document; /* its child is the root element */
	struct element *open;
	size_t count;
};

/* `bytes` must outlast the outline, which stays in place and needs schema_outline_deinit either
 * way. */
bool outline_read(struct outline *outline, struct span bytes, const struct limits *limits,
		  struct problems *problems);
void schema_outline_deinit(struct outline *outline);

/* The raw value of an attribute named in any case; its data is NULL if there is none. */
struct span element_raw(const struct element *element, const char *attribute);

/* Appends a raw value as XML reads it. */
void attribute_text(struct span raw, struct buffer *out);

/* An attribute's trimmed value as a C string in `storage`; empty if there is none. */
struct span element_word(const struct element *element, const char *attribute,
			 struct buffer *storage);

bool element_is_collection(const struct element *element, const char *name);
bool element_is_scope(const struct element *element);

/* The property that a key type's Property element refers to; empty if it refers to none. */
struct span element_member_name(const struct element *element, struct buffer *storage);

/* The path that a Scope element names. */
bool element_location(const struct element *element, const struct limits *limits,
		      struct buffer *path, struct error *error);
