/* Chooses types for values, and spots the names of secrets. */
#include "client/mbctl/settings/inference.h"

#include "protocol/scalars.h"

#include "client/mbctl/settings/references.h"
#include <ctype.h>

bool text_fits_string(const char *text)
{
	uint32_t character;

	for (struct span rest = span_of(text); rest.size > 0;) {
		size_t size = text_decode(rest, &character);

		if (size == 0 || character == 0xfffe || character == 0xffff ||
		    (character < ' ' && !strchr("\t\n\r", (int)character)))
			return false;
		rest = (struct span){ rest.data + size, rest.size - size };
	}
	return true;
}

bool has_leading_zero(const char *text)
{
	text += *text == '-' || *text == '+';
	return text[0] == '0' && isdigit((unsigned char)text[1]);
}

/* A number that neither type can hold stays a number as json. */
static enum syntax literal_syntax(const char *text)
{
	int64_t integer;
	double real;

	if (isalpha((unsigned char)*text))
		return SYNTAX_BOOLEAN;
	if (strpbrk(text, ".eE"))
		return float_parse(span_of(text), &real) ? SYNTAX_FLOAT : SYNTAX_JSON;
	return int_parse(span_of(text), &integer) ? SYNTAX_INT : SYNTAX_JSON;
}

/* A duration or size may be in quotes, as JSON has to write it. 1m could be either: a string. */
static enum syntax text_syntax(const char *text)
{
	struct span span = span_of(text);
	int64_t nanoseconds;
	uint64_t bytes;

	if (!text_fits_string(text))
		return SYNTAX_JSON;
	if (!isdigit((unsigned char)*text) || !isalpha((unsigned char)text[span.size - 1]) ||
	    has_leading_zero(text))
		return SYNTAX_STRING;

	bool is_duration = duration_parse(span, &nanoseconds), is_size = size_parse(span, &bytes);

	return is_duration == is_size ? SYNTAX_STRING : is_size ? SYNTAX_SIZE : SYNTAX_DURATION;
}

/* In MetaBase.xml, each item is a line without spaces at its ends. */
static bool fits_list(const struct node *item)
{
	return item->kind == NODE_SCALAR && !item->is_literal && *item->text &&
	       text_fits_string(item->text) && !strpbrk(item->text, "\r\n") &&
	       text_trim(span_of(item->text)).size == strlen(item->text);
}

enum syntax infer_syntax(const struct node *value)
{
	if (value->kind == NODE_SCALAR)
		return value->is_literal ? literal_syntax(value->text) : text_syntax(value->text);
	NODE_EACH (item, value)
		if (!fits_list(item))
			return SYNTAX_JSON;
	return value->kind == NODE_LIST ? SYNTAX_MULTISZ : SYNTAX_JSON;
}

/* By its last word, so that token_file and password.min_length are left alone. */
static bool names_secret(const char *name)
{
	static const char *const endings[] = { "password", "passwd",	 "passphrase",
					       "secret",   "token",	 "credential",
					       "apikey",   "privatekey", "secretkey",
					       "accesskey" };
	static const char *const words[] = { "pass", "pwd", "key", "key_base" };
	size_t size = strlen(name);

	size -= size > 4 && ascii_lower((unsigned char)name[size - 1]) == 's' &&
		ascii_lower((unsigned char)name[size - 2]) != 's';
	for (size_t i = 0; i < COUNT_OF(endings); i++) {
		size_t ending = strlen(endings[i]);

		if (size >= ending && strncasecmp(name + size - ending, endings[i], ending) == 0)
			return true;
	}
	size = strlen(name);
	for (size_t i = 0; i < COUNT_OF(words); i++) {
		size_t word = strlen(words[i]);

		if (size > word && !isalnum((unsigned char)name[size - word - 1]) &&
		    strcasecmp(name + size - word, words[i]) == 0)
			return true;
	}
	return false;
}

/* scheme://user:password@host */
static bool has_password_in_url(const char *text)
{
	const char *authority = strstr(text, "://");

	if (!authority)
		return false;
	authority += 3;

	size_t user = strcspn(authority, "@/ ");

	return authority[user] == '@' && memchr(authority, ':', user);
}

bool looks_secret(const char *name, const struct node *value)
{
	/* A reference has a password only where one is written out beside its placeholders. */
	if (value->is_reference) {
		const char *literal = reference_literal(value->text);

		return has_password_in_url(literal) && !strstr(literal, ":@");
	}
	/* A null under such a name holds the place of a secret that an override will give. */
	if (value->kind == NODE_NULL)
		return names_secret(name);
	if (value->kind == NODE_SCALAR)
		return !(value->is_literal && isalpha((unsigned char)*value->text)) &&
		       (names_secret(name) || has_password_in_url(value->text));
	NODE_EACH (child, value)
		if (looks_secret(child->name ? child->name : name, child))
			return true;
	return false;
}
