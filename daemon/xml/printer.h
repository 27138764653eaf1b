/* Keys and values in the layout of IIS. Nothing that is printed ends its last line. */
#pragma once

#include "daemon/xml/attribute.h"

enum {
	ITEM_NAME_BYTES = sizeof("UnknownName_4294967295")
};

/* A value on its way to the file. */
struct item {
	const struct value *value;
	bool is_child;	  /* rather than an attribute */
	const char *name; /* NULL if it is `numbered` */
	char numbered[ITEM_NAME_BYTES];
};

/* Starts as all zeroes but for `xml` and the line end. */
struct printer {
	const struct xml_context *xml;
	const char *line_end;
	struct span prefix; /* of the elements' names */
	struct item *items;
	size_t count, capacity;
};

void printer_deinit(struct printer *printer);

/* Whether a value is written as an attribute, a child or the element's name. */
bool value_is_entry(const struct value *value);
bool key_has_element(const struct key *key);

/* The KeyType, if an element's name can say it; or NULL. */
const struct value *printer_key_type(const struct printer *printer, const struct key *key);

/* Makes the items of the key's entries but those that are `done`, which may be NULL, in order. */
void printer_list(struct printer *printer, const struct key *key, const bool *done);

/* An item with only the value and its name. */
struct item item_of(const struct schema *schema, const struct value *value);
int item_compare_names(const struct item *a, const struct item *b);

struct attribute_style printer_style(const struct printer *printer);
void print_line(const struct printer *printer, struct span indent, struct buffer *out);
void print_tag_start(const struct printer *printer, const char *opening, const char *name,
		     struct buffer *out);
void print_comment(const struct printer *printer, struct span text, struct buffer *out);
void print_attribute(const struct printer *printer, const struct item *item,
		     struct attribute_style style, struct buffer *out);
void print_child(const struct printer *printer, const struct item *item, struct buffer *out);

/* Each starts a new line. */
void print_key(struct printer *printer, const char *path, const struct key *key,
	       struct buffer *out);
void print_inherited(struct printer *printer, const char *path, const struct key *values,
		     struct buffer *out);
