/*
 * jansson reads the strings. Its trees keep no positions, repeated names, large integers or the
 * spelling of a number, so the nesting and the numbers are ours.
 */
#include "client/mbctl/json_reader.h"

#include "client/mbctl/scratch.h"

#include <jansson.h>

struct reader {
	struct span rest;
	struct text_position position;
	struct json_dialect dialect;
	struct syntax_error *error;
};

static struct node *read_value(struct reader *reader, int depth);

static struct node *node_new(enum node_kind kind, struct text_position position)
{
	struct node *node = scratch_allocate(sizeof(*node));

	node->kind = kind;
	node->position = position;
	return node;
}

static struct node *refuse(struct reader *reader, const char *message)
{
	*reader->error = (struct syntax_error){ .position = reader->position, .message = message };
	return NULL;
}

static void advance(struct reader *reader, size_t size)
{
	reader->position = text_advance(reader->position, (struct span){ reader->rest.data, size });
	reader->rest.data += size;
	reader->rest.size -= size;
}

/* Of the white space or comment that comes next. A comment that does not end is none. */
static size_t gap_size(const struct reader *reader)
{
	struct span rest = reader->rest;

	if (rest.size > 0 && strchr(" \t\r\n", *rest.data))
		return 1;
	if (!reader->dialect.as_settings || rest.size < 2 || rest.data[0] != '/')
		return 0;
	if (rest.data[1] == '/') {
		size_t size = 2;

		while (size < rest.size && rest.data[size] != '\n' && rest.data[size] != '\r')
			size++;
		return size;
	}

	const char *end =
		rest.data[1] == '*' ? memmem(rest.data + 2, rest.size - 2, "*/", 2) : NULL;

	return end ? (size_t)(end + 2 - rest.data) : 0;
}

/* The next character that is not white space, or 0 at the end. */
static int peek(struct reader *reader)
{
	for (size_t size; (size = gap_size(reader)) > 0;)
		advance(reader, size);
	return reader->rest.size > 0 ? (unsigned char)*reader->rest.data : 0;
}

static bool take(struct reader *reader, int character)
{
	if (peek(reader) != character)
		return false;
	advance(reader, 1);
	return true;
}

static size_t past_digits(struct span text, size_t at)
{
	while (at < text.size && text.data[at] >= '0' && text.data[at] <= '9')
		at++;
	return at;
}

static bool has_at(struct span text, size_t at, const char *characters)
{
	return at < text.size && text.data[at] && strchr(characters, text.data[at]);
}

size_t json_number_size(struct span text)
{
	size_t start = has_at(text, 0, "-"), end = past_digits(text, start);

	if (end == start || (text.data[start] == '0' && end > start + 1))
		return 0;
	if (has_at(text, end, ".")) {
		start = end + 1;
		end = past_digits(text, start);
	}
	if (end > start && has_at(text, end, "eE")) {
		start = end + 1 + has_at(text, end + 1, "+-");
		end = past_digits(text, start);
	}
	return end > start ? end : 0;
}

static struct node *take_scalar(struct reader *reader, enum node_kind kind, size_t size)
{
	struct node *node = node_new(kind, reader->position);

	node->text = scratch_copy((struct span){ reader->rest.data, size });
	node->is_literal = kind == NODE_SCALAR;
	advance(reader, size);
	return node;
}

static struct node *read_scalar(struct reader *reader)
{
	size_t number = json_number_size(reader->rest);

	if (number > 0)
		return take_scalar(reader, NODE_SCALAR, number);

	json_error_t error;
	size_t flags = JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK |
		       (reader->dialect.as_settings ? JSON_ALLOW_NUL : 0);
	json_auto_t *value = json_loadb(reader->rest.data, reader->rest.size, flags, &error);

	if (!value && json_error_code(&error) == json_error_null_character)
		return refuse(reader, "text cannot hold a NUL character");
	if (!value)
		return refuse(reader, scratch_copy(span_of(error.text)));
	if (!json_is_string(value))
		return take_scalar(reader, json_is_null(value) ? NODE_NULL : NODE_SCALAR,
				   (size_t)error.position);

	struct node *node = node_new(NODE_SCALAR, reader->position);
	struct buffer text = { 0 };

	node_append_text(&text,
			 (struct span){ json_string_value(value), json_string_length(value) });
	node->text = scratch_take(&text);
	advance(reader, (size_t)error.position);
	return node;
}

static struct node *read_member(struct reader *reader, int depth)
{
	if (peek(reader) != '"')
		return refuse(reader, "expected a name in double quotes");

	struct node *key = read_scalar(reader);

	if (!key)
		return NULL;
	if (!take(reader, ':'))
		return refuse(reader, "expected ':'");

	struct node *value = read_value(reader, depth);

	if (value)
		node_name(value, key);
	return value;
}

static struct node *read_collection(struct reader *reader, bool map, int depth)
{
	struct node *node = node_new(map ? NODE_MAP : NODE_LIST, reader->position);
	struct node **tail = &node->first;
	int end = map ? '}' : ']';

	advance(reader, 1);
	if (take(reader, end))
		return node;
	do {
		if (peek(reader) == end && reader->dialect.as_settings)
			break;
		if (peek(reader) == end)
			return refuse(reader,
				      scratch_printf("expected %s; JSON has no comma before '%c'",
						     map ? "a name in double quotes" : "a value",
						     end));
		*tail = map ? read_member(reader, depth) : read_value(reader, depth);
		if (!*tail)
			return NULL;
		tail = &(*tail)->next;
	} while (take(reader, ','));
	return take(reader, end) ? node
				 : refuse(reader, scratch_printf("expected ',' or '%c'", end));
}

static struct node *read_value(struct reader *reader, int depth)
{
	int first = peek(reader);

	if (first != '{' && first != '[')
		return read_scalar(reader);
	if (depth == reader->dialect.most_depth)
		return refuse(reader, scratch_printf("nested more than %d deep", depth));
	return read_collection(reader, first == '{', depth + 1);
}

struct node *json_read(struct span text, struct json_dialect dialect, struct syntax_error *error)
{
	struct reader reader = { text, { .line = 1, .column = 1 }, dialect, error };

	if (!peek(&reader))
		return node_new(NODE_NULL, reader.position);

	struct node *root = read_value(&reader, 0);

	return root && peek(&reader) ? refuse(&reader, "text after the end of the document") : root;
}
