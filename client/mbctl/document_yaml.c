#include "client/mbctl/document.h"

#include "client/mbctl/input.h"
#include "client/mbctl/scratch.h"

#include <yaml.h>

struct reader {
	yaml_parser_t parser;
	yaml_event_t event;
	struct span text;
	struct syntax_error *error;
};

static struct node *read_node(struct reader *reader, int depth);

static struct place place_of(yaml_mark_t mark)
{
	return (struct place){ .line = mark.line + 1, .column = mark.column + 1 };
}

static struct node *refuse(struct reader *reader, const char *message)
{
	*reader->error = (struct syntax_error){ place_of(reader->event.start_mark), message };
	return NULL;
}

static void explain(struct reader *reader)
{
	const yaml_parser_t *parser = &reader->parser;
	struct syntax_error *error = reader->error;

	if (parser->error == YAML_MEMORY_ERROR)
		allocated(NULL);
	*error = (struct syntax_error){ place_of(parser->problem_mark), parser->problem };
	if (parser->error == YAML_READER_ERROR)
		place_advance(&error->place,
			      (struct span){ reader->text.data, parser->problem_offset });
	else if (parser->error == YAML_SCANNER_ERROR && parser->buffer.pointer[0] == '\t')
		error->message = "YAML is indented with spaces, and this is a tab";
	else if (parser->context)
		error->message = scratch_printf("%s, %s from line %zu", parser->problem,
						parser->context, parser->context_mark.line + 1);
}

static bool advance(struct reader *reader)
{
	yaml_event_delete(&reader->event);
	if (yaml_parser_parse(&reader->parser, &reader->event))
		return true;
	explain(reader);
	return false;
}

static bool means_null(const char *text)
{
	return !*text || strcmp(text, "~") == 0 || strcmp(text, "null") == 0 ||
	       strcmp(text, "Null") == 0 || strcmp(text, "NULL") == 0;
}

/* A tag such as !vault or !!binary asks for a decoding that we would silently leave out. */
static bool tag_is_plain(const char *tag)
{
	static const char *const tags[] = { "!", YAML_STR_TAG, YAML_INT_TAG, YAML_BOOL_TAG,
					    YAML_NULL_TAG };

	for (size_t i = 0; i < COUNT_OF(tags); i++)
		if (strcmp(tag, tags[i]) == 0)
			return true;
	return false;
}

static struct node *read_scalar(struct reader *reader)
{
	const yaml_event_t *event = &reader->event;
	const char *text = (const char *)event->data.scalar.value;
	const char *tag = (const char *)event->data.scalar.tag;

	if (strlen(text) != event->data.scalar.length)
		return refuse(reader, "text cannot hold a NUL character");
	if (tag && !tag_is_plain(tag))
		return refuse(reader, scratch_printf("the tag %s is not supported", tag));

	bool null = tag ? strcmp(tag, YAML_NULL_TAG) == 0
			: event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE && means_null(text);
	struct node *node = node_new(null ? NODE_NULL : NODE_SCALAR, place_of(event->start_mark));

	node->text = scratch_copy(span_of(text));
	return node;
}

static struct node *read_member(struct reader *reader, int depth)
{
	if (reader->event.type != YAML_SCALAR_EVENT)
		return refuse(reader, "expected a name");

	struct node *key = read_scalar(reader);
	struct node *value = key && advance(reader) ? read_node(reader, depth) : NULL;

	if (value)
		node_name(value, key);
	return value;
}

static struct node *read_collection(struct reader *reader, bool map, int depth)
{
	struct node *node =
		node_new(map ? NODE_MAP : NODE_LIST, place_of(reader->event.start_mark));

	for (struct node **tail = &node->first; advance(reader); tail = &(*tail)->next) {
		if (reader->event.type == (map ? YAML_MAPPING_END_EVENT : YAML_SEQUENCE_END_EVENT))
			return node;
		*tail = map ? read_member(reader, depth) : read_node(reader, depth);
		if (!*tail)
			break;
	}
	return NULL;
}

static struct node *read_node(struct reader *reader, int depth)
{
	if (reader->event.type == YAML_SCALAR_EVENT)
		return read_scalar(reader);
	if (reader->event.type == YAML_ALIAS_EVENT)
		return refuse(reader, "aliases are not supported: write the value out, or quote "
				      "text that starts with *");
	if (depth == DOCUMENT_MOST_DEPTH)
		return refuse(reader, scratch_printf("nested more than %d deep", depth));
	return read_collection(reader, reader->event.type == YAML_MAPPING_START_EVENT, depth + 1);
}

/* Empty documents, such as a stray `---` leaves, do not count. */
static struct node *read_stream(struct reader *reader)
{
	struct node *root = node_new(NODE_NULL, (struct place){ .line = 1, .column = 1 });

	while (advance(reader)) {
		if (reader->event.type == YAML_STREAM_END_EVENT)
			return root;
		if (reader->event.type != YAML_DOCUMENT_START_EVENT)
			continue;

		struct node *document = advance(reader) ? read_node(reader, 0) : NULL;

		if (!document)
			return NULL;
		if (document->kind == NODE_NULL)
			continue;
		if (root->kind != NODE_NULL) {
			*reader->error = (struct syntax_error){
				node_place(document),
				"a second document; the file may hold only one"
			};
			return NULL;
		}
		root = document;
	}
	return NULL;
}

struct node *parse_yaml(struct span text, struct syntax_error *error)
{
	struct reader reader = { .text = text, .error = error };

	if (!yaml_parser_initialize(&reader.parser))
		allocated(NULL);
	yaml_parser_set_input_string(&reader.parser, (const unsigned char *)text.data, text.size);

	struct node *root = read_stream(&reader);

	yaml_event_delete(&reader.event);
	yaml_parser_delete(&reader.parser);
	return root;
}
