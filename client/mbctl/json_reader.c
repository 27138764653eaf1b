/* jansson reads the strings and numbers. Its trees keep no positions, so the nesting is ours. */
#include "client/mbctl/json_reader.h"

#include "client/mbctl/scratch.h"

#include <jansson.h>

struct reader {
	struct span rest;
	struct text_position position;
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
	*reader->error = (struct syntax_error){ reader->position, message };
	return NULL;
}

static void advance(struct reader *reader, size_t size)
{
	reader->position = text_advance(reader->position, (struct span){ reader->rest.data, size });
	reader->rest.data += size;
	reader->rest.size -= size;
}

/* The next character that is not white space, or 0 at the end. */
static int peek(struct reader *reader)
{
	while (reader->rest.size > 0 && strchr(" \t\r\n", *reader->rest.data))
		advance(reader, 1);
	return reader->rest.size > 0 ? (unsigned char)*reader->rest.data : 0;
}

static bool take(struct reader *reader, int character)
{
	if (peek(reader) != character)
		return false;
	advance(reader, 1);
	return true;
}

static struct node *read_scalar(struct reader *reader)
{
	json_error_t error;
	json_auto_t *value = json_loadb(reader->rest.data, reader->rest.size,
					JSON_DECODE_ANY | JSON_DISABLE_EOF_CHECK, &error);

	if (!value && json_error_code(&error) == json_error_null_character)
		return refuse(reader, "text cannot hold a NUL character");
	if (!value)
		return refuse(reader, scratch_copy(span_of(error.text)));

	struct span written = { reader->rest.data, (size_t)error.position };
	struct node *node =
		node_new(json_is_null(value) ? NODE_NULL : NODE_SCALAR, reader->position);

	node->text =
		scratch_copy(json_is_string(value) ? span_of(json_string_value(value)) : written);
	advance(reader, written.size);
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
	if (depth == NODE_MOST_DEPTH)
		return refuse(reader, scratch_printf("nested more than %d deep", depth));
	return read_collection(reader, first == '{', depth + 1);
}

struct node *json_read(struct span text, struct syntax_error *error)
{
	struct reader reader = { text, { .line = 1, .column = 1 }, error };

	if (!peek(&reader))
		return node_new(NODE_NULL, reader.position);

	struct node *root = read_value(&reader, 0);

	return root && peek(&reader) ? refuse(&reader, "text after the end of the document") : root;
}
