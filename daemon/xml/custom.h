/* The elements inside a key: Custom, and those that can only be kept as text. */
#pragma once

#include "daemon/xml/document_core.h"
#include "daemon/xml/scan.h"

struct custom {
	struct value_header header;
	struct property property; /* for its names of numbers */
	struct span name, text;	  /* the raw Name and Value; NULL data if absent */
	struct span spelling;	  /* likewise, of a scope's value */
	bool is_reference;	  /* it has a Ref in place of the Value */
};

/* False, with the cause, for a child that is no complete Custom. The name is set either way. */
bool custom_read(const struct schema *schema, const struct child *child, struct custom *custom,
		 struct error *error);

/* Only its name, text and spelling, which is all that a scope's value needs. */
bool custom_read_named(const struct child *child, struct custom *custom);

/* The same for <Custom Name="ns" Null="TRUE"/>. */
bool custom_read_null(const struct child *child, struct custom *custom);

/*
 * The VALUE_RAW for a child. `tags` are the key's inner tags, of which those up to the child's
 * end are taken off. Whatever looks like a clear secret in them is sealed, and sets `*clear`.
 */
struct value *custom_keep_raw(const struct xml_context *xml, const struct child *child,
			      struct spans *tags, bool *clear);

/* Whether it has a Type or Attributes that are not those of the scope's property. */
bool custom_contradicts(const struct child *child, const struct property *property);
