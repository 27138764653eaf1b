/* One value to and from the raw text between an attribute's quotes. */
#pragma once

#include "daemon/xml/document_core.h"

/* Starts as all zeroes but for `xml`. */
struct attribute_reader {
	const struct xml_context *xml;
	struct value_pool pool;
	struct buffer text, data;
};

void attribute_reader_deinit(struct attribute_reader *reader);

enum verdict {
	VERDICT_GOOD,
	VERDICT_BAD,	   /* or doubtful; the value is kept all the same */
	VERDICT_TOO_LARGE, /* the file cannot be used */
};

struct parsed_value {
	struct value *value; /* never a clear secret */
	bool clear;	     /* the text is one */
	enum verdict verdict;
	struct error error; /* unless VERDICT_GOOD */
};

/* `property`, which may be NULL, lends its names for numbers. */
void attribute_read(struct attribute_reader *reader, const struct property *property,
		    struct value_header header, struct span raw, struct parsed_value *parsed);

/*
 * A Spelling ends with a checksum of the value as the file has it, so that it no longer counts once
 * someone edits the Value. The first gives it to the value that the reader has just read.
 */
void attribute_read_spelling(struct attribute_reader *reader, struct span raw,
			     struct value **value);
void attribute_print_spelling(const struct xml_context *xml, const struct value *value,
			      struct buffer *out);

struct value *attribute_read_unknown(struct attribute_reader *reader, struct span name,
				     struct span raw);

/* Appends the hex of the sealed text. */
void attribute_seal_text(const struct xml_context *xml, struct span text, struct buffer *out);

struct attribute_style {
	char quote;
	const char *line_end;
	struct span indent; /* of a list's later items */
};

void attribute_print(const struct xml_context *xml, const struct value *value,
		     struct attribute_style style, struct buffer *out);
