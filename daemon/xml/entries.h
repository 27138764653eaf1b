/* What a key's element says: its values, each with the text that it came from. */
#pragma once

#include "daemon/xml/attribute.h"
#include "daemon/xml/scan.h"

enum entry_form {
	ENTRY_NAME, /* the element's name, which is the KeyType */
	ENTRY_ATTRIBUTE,
	ENTRY_CHILD,
};

struct entry {
	struct value *value; /* a reference; to take them all, set the count to zero */
	enum entry_form origin;
	bool clear;	   /* the text holds a secret in clear */
	bool made_secret;  /* it is a Definition that lacks SECURE, and has been given it */
	bool is_overruled; /* it is a Custom, of which only the Value counts */
	bool is_widened;   /* it has been read as a float, though its Definition guesses int */
	bool has_spelling; /* it is a Custom with a Spelling, which may no longer count */
	size_t cause;	   /* of a VALUE_RAW: an offset in `causes` */
	struct span whole; /* an attribute's includes the space before it */
	struct span text;  /* between the quotes of its value; unset for a name or VALUE_RAW */
};

/* Most attributes of a large file repeat an earlier one letter for letter. */
struct recent_entry {
	uint64_t hash;
	bool is_repeated; /* only then is the rest kept, as in a value_pool */
	struct span source;
	struct value *value;
};

/* Starts as all zeroes but for the file and the reader's `xml`. It serves one file. */
struct entries {
	struct xml_file *file;
	struct attribute_reader reader;
	bool quiet; /* no warnings are wanted */

	/*
	 * Where the next element's names are looked up before the schema: in `scope`, or without
	 * one in the element's own definitions; then in `known`. Those taken from there are set on
	 * `borrowed`.
	 */
	const struct key *scope, *known;
	struct key *borrowed;
	struct key *definitions; /* of the last element, or NULL */

	struct entry *items; /* of the last element, in the file's order, without its comments */
	size_t count, capacity;
	struct buffer causes; /* why some of them cannot be understood */

	const struct element *element;
	struct recent_entry recent[1024];
};

void entries_deinit(struct entries *entries);

/* False, with an error, for an element that is beyond a limit or has a bad definition. */
bool entries_read(struct entries *entries, const struct element *element);

bool element_has_definitions(const struct element *element);

/* Reports a problem with the last element, and with a property unless that is empty. */
void entries_report(struct entries *entries, enum severity severity, const char *at,
		    struct span property, const char *message);

/* Where a message about the entry should point. */
const char *entry_start(const struct entry *entry);

/* The header of a KeyType that is written as an element's name. */
struct value_header key_type_header(const struct schema *schema);

/* The property that an attribute of IIS_Global names although it belongs on a key, or NULL. */
const struct property *global_misplaces(const struct schema *schema, struct span name);

/* Appends the text between <!-- and -->, with LF line ends. */
void comment_text(struct span raw, struct buffer *out);

/* Appends raw comments as the data of a VALUE_COMMENT. */
void comments_list(const struct spans *comments, struct buffer *out);

const struct value *key_comments(const struct key *key, enum comment_place place);

/* An empty list unsets them. */
void key_set_comments(struct key *key, enum comment_place place, struct span list);
