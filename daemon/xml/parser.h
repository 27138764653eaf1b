/* Expat, for files that people edit: decoded first, no DOCTYPE, plain errors, and the raw text. */
#pragma once

#include "daemon/base/limits.h"
#include "daemon/xml/encoding.h"

enum {
	XML_MOST_DEPTH = 32
};

/* Every `raw` points into the file's text, and lasts as long as that does. */
struct xml_tag {
	struct span name;
	struct span raw;	 /* from < to >; for the end of <a/>, empty and just after it */
	const char **attributes; /* of a start: name, value, ..., NULL, as XML reads them */
	unsigned depth;		 /* 0 for the root element */
};

/* Any may be NULL. One that returns false has reported an error, and ends the parse. */
struct xml_handlers {
	bool (*start)(void *context, const struct xml_tag *tag);
	bool (*end)(void *context, const struct xml_tag *tag);
	bool (*comment)(void *context, struct span text, struct span raw); /* line ends are LF */

	/* Text that is not blank (maybe in pieces), CDATA, and processing instructions. */
	bool (*stray)(void *context, struct span raw);
};

struct xml_file {
	struct decoded decoded; /* decoded.text is the file's text */
	struct problems *problems;
	struct position position;
};

/* Checks the size and decodes. `bytes` must outlast the file, which needs xml_close either way. */
bool xml_open(struct xml_file *file, struct span bytes, const struct limits *limits,
	      struct problems *problems);
void xml_close(struct xml_file *file);

/* False once there is an error in the file's problems. */
bool xml_parse(struct xml_file *file, const struct xml_handlers *handlers, void *context);

/* The line and column of a pointer into the text. The cost is the distance from the last call. */
struct place xml_place(struct xml_file *file, const char *at);

/* Reports an error at a pointer into the text, and is false. */
bool xml_fail(struct xml_file *file, const char *at, const char *format, ...) PRINTF_LIKE(3, 4);

/* An element's name without its namespace prefix. */
struct span xml_local_name(struct span name);
bool xml_declares_namespace(struct span attribute_name);

/* An attribute as it was typed. */
struct xml_raw_attribute {
	struct span whole; /* from the white space before the name to the closing quote */
	struct span name;
	struct span value; /* between the quotes, with references and line ends untouched */
};

/* What follows the name in a well-formed start tag. */
struct span xml_raw_attributes(struct span raw_tag);

/* Takes an attribute off `rest`, in the order of xml_tag.attributes. False leaves the tag's end. */
bool xml_next_raw_attribute(struct span *rest, struct xml_raw_attribute *attribute);

/* Appends well-formed raw text with its references resolved, and nothing else changed. */
void xml_unescape(struct span raw, struct buffer *out);

/* Raw text as XML reads it, with tabs and line ends as spaces. It may be built in `scratch`. */
struct span xml_value(struct span raw, struct buffer *scratch);

/* Appends text with each CR LF, CR or LF as `line_end`. */
void xml_append_lines(struct span text, const char *line_end, struct buffer *out);

/* Appends text for use between `quote`s, with tabs and line ends as references. */
void xml_escape(struct span text, char quote, struct buffer *out);

static inline bool xml_is_space(char byte)
{
	return byte == ' ' || byte == '\t' || byte == '\n' || byte == '\r';
}

static inline const char *span_end(struct span span)
{
	return span.data + span.size;
}

static inline struct span span_between(const char *start, const char *end)
{
	return (struct span){ start, (size_t)(end - start) };
}

/* A growing list of places in a text. All zeroes is an empty one. */
struct spans {
	struct span *items;
	size_t count, capacity;
};

void spans_add(struct spans *spans, struct span span);
void spans_deinit(struct spans *spans);
