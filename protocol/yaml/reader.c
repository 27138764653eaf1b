/*
 * Builds nodes from libyaml's events. Its own loader is not used: that cannot be stopped at a
 * limit, and takes several times the memory.
 */
#include "protocol/yaml/reader.h"

#include <stdlib.h>
#include <yaml.h>

enum {
	/* Each anchor and alias is compared with all the anchors before it. */
	MOST_ANCHORS = 1000,
	MOST_ALIASES = 100000,
};

struct anchor {
	struct anchor *next;
	const char *name;
	const struct node *node;
};

struct reader {
	yaml_parser_t parser;
	yaml_event_t event;
	struct span text;
	unsigned extras;
	struct obstack *memory;
	struct anchor *anchors;
	size_t anchor_count, alias_count;
	const struct node *open[SETTINGS_MOST_DEPTH]; /* the lists and maps being read, by depth */
	const struct node *duplicate; /* the first node whose anchor was taken already */
	struct syntax_error *error;
};

static const char no_tags[] = "tags are not supported; put text that starts with ! in quotes";

static struct node *read_node(struct reader *reader, int depth);

static struct text_position position_of(yaml_mark_t mark)
{
	return (struct text_position){ (uint32_t)mark.line + 1, (uint32_t)mark.column + 1 };
}

static struct text_position position_at(const struct reader *reader, const char *byte)
{
	struct span before = { reader->text.data, (size_t)(byte - reader->text.data) };

	return text_advance((struct text_position){ 1, 1 }, before);
}

/* glibc's obstack macros align an address by adding it to NULL, which clang's UBSan reports. */
__attribute__((no_sanitize("pointer-overflow"))) static void *keep(struct reader *reader,
								   const void *data, size_t size)
{
	/* NOLINTNEXTLINE(clang-analyzer-core.NonNullParamChecker): misled by the same addition */
	return memcpy(obstack_alloc(reader->memory, (int)size), data, size);
}

static const char *keep_text(struct reader *reader, const char *text)
{
	return keep(reader, text, strlen(text) + 1);
}

PRINTF_LIKE(3, 4)
static struct node *refuse_at(struct reader *reader, struct text_position position,
			      const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer message = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&message, format, arguments);
	va_end(arguments);
	*reader->error =
		(struct syntax_error){ .position = position,
				       .message = keep_text(reader, buffer_string(&message)) };
	return NULL;
}

#define refuse(reader, ...) refuse_at(reader, position_of((reader)->event.start_mark), __VA_ARGS__)

/* libyaml takes a no-break space for a letter, and stumbles on that line or the next. */
static bool blame_no_break_space(struct reader *reader, uint32_t failed_line)
{
	const char *found = memmem(reader->text.data, reader->text.size, "\xc2\xa0", 2);

	if (!found)
		return false;

	struct text_position position = position_at(reader, found);

	if (position.line != failed_line && position.line + 1 != failed_line)
		return false;
	refuse_at(reader, position, "a no-break space; use a plain one");
	return true;
}

static void explain(struct reader *reader)
{
	const yaml_parser_t *parser = &reader->parser;
	struct text_position position = position_of(parser->problem_mark);
	const char *problem = parser->problem ? parser->problem : "out of memory";

	if (parser->error == YAML_READER_ERROR)
		refuse_at(reader, position_at(reader, reader->text.data + parser->problem_offset),
			  "%s", problem);
	else if (parser->error == YAML_SCANNER_ERROR && parser->buffer.pointer[0] == '\t')
		refuse_at(reader, position, "YAML takes spaces here, not a tab");
	else if (parser->error == YAML_SCANNER_ERROR && parser->buffer.pointer[0] == '`')
		refuse_at(reader, position,
			  "YAML cannot have a ` here; remove a Markdown fence, or put text in "
			  "quotes");
	else if (blame_no_break_space(reader, position.line))
		return;
	else if (parser->context)
		refuse_at(reader, position, "%s (%s, from line %zu)", problem, parser->context,
			  parser->context_mark.line + 1);
	else
		refuse_at(reader, position, "%s", problem);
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
static bool tag_is_plain(const struct reader *reader, const char *tag)
{
	static const char *const tags[] = { "!", YAML_STR_TAG, YAML_INT_TAG, YAML_BOOL_TAG,
					    YAML_NULL_TAG };

	for (size_t i = 0; i < COUNT_OF(tags); i++)
		if (strcmp(tag, tags[i]) == 0)
			return true;
	return reader->extras & YAML_AS_SETTINGS && strcmp(tag, YAML_FLOAT_TAG) == 0;
}

static const struct node *find_anchor(const struct reader *reader, const yaml_char_t *name)
{
	for (const struct anchor *anchor = reader->anchors; anchor; anchor = anchor->next)
		if (strcmp(anchor->name, (const char *)name) == 0)
			return anchor->node;
	return NULL;
}

/* A node for the present event, whose anchor and tag may be NULL. */
static struct node *start_node(struct reader *reader, enum node_kind kind,
			       const yaml_char_t *anchor, const yaml_char_t *tag)
{
	struct node start = { .kind = kind, .position = position_of(reader->event.start_mark) };
	struct node *node = keep(reader, &start, sizeof(start));

	if (tag && !(reader->extras & YAML_WITH_PLAIN_TAGS))
		return refuse(reader, no_tags);
	node->is_exact = tag && reader->extras & YAML_AS_SETTINGS &&
			 strcmp((const char *)tag, "!exact") == 0;
	node->is_reference = tag && reader->extras & YAML_WITH_REFERENCES &&
			     strcmp((const char *)tag, "!ref") == 0;
	if (node->is_reference && kind != NODE_SCALAR)
		return refuse(reader, "!ref goes before one text, which may be in a list or a map");
	if (!anchor || !(reader->extras & YAML_WITH_ALIASES))
		return node;
	if (++reader->anchor_count > MOST_ANCHORS)
		return refuse(reader, "more than %d anchors", MOST_ANCHORS);
	if (!reader->duplicate && !(reader->extras & YAML_AS_SETTINGS) &&
	    find_anchor(reader, anchor))
		reader->duplicate = node;

	struct anchor added = { reader->anchors, keep_text(reader, (const char *)anchor), node };

	reader->anchors = keep(reader, &added, sizeof(added));
	return node;
}

static void keep_with_nul(struct reader *reader, struct node *node, struct span text)
{
	CLEANUP(buffer_deinit) struct buffer whole = { 0 };

	node_append_text(&whole, text);
	node->text = keep_text(reader, buffer_string(&whole));
	node->has_nul = false;
}

static struct node *read_scalar(struct reader *reader)
{
	const yaml_event_t *event = &reader->event;
	const char *text = (const char *)event->data.scalar.value;
	const char *tag = (const char *)event->data.scalar.tag;
	struct node *node =
		start_node(reader, NODE_SCALAR, event->data.scalar.anchor, event->data.scalar.tag);

	if (!node)
		return NULL;

	bool is_ours = node->is_exact || node->is_reference;

	node->text = keep_text(reader, text);
	node->is_plain = !tag && event->data.scalar.style == YAML_PLAIN_SCALAR_STYLE;
	node->is_literal =
		tag && !is_ours && strcmp(tag, "!") != 0 && strcmp(tag, YAML_STR_TAG) != 0;
	node->has_nul = strlen(text) != event->data.scalar.length;
	if (node->has_nul && reader->extras & YAML_AS_SETTINGS)
		keep_with_nul(reader, node, (struct span){ text, event->data.scalar.length });
	if (node->has_nul && !(reader->extras & YAML_WITH_NUL))
		return refuse(reader, "text cannot hold a NUL character");
	if (tag && !is_ours && !tag_is_plain(reader, tag))
		return refuse(reader, "the tag %s is not supported", tag);
	if (tag ? strcmp(tag, YAML_NULL_TAG) == 0 : node->is_plain && means_null(text))
		node->kind = NODE_NULL;
	return node;
}

static struct node *read_alias(struct reader *reader, int depth)
{
	if (!(reader->extras & YAML_WITH_ALIASES)) {
		refuse(reader, "aliases are not supported: write the value out, or quote "
			       "text that starts with *");
		reader->error->is_alias = true;
		return NULL;
	}

	const struct node *original = find_anchor(reader, reader->event.data.alias.anchor);

	if (!original)
		return refuse(reader, "found undefined alias");
	if (++reader->alias_count > MOST_ALIASES)
		return refuse(reader, "more than %d aliases", MOST_ALIASES);
	for (int i = 0; i < depth && reader->extras & YAML_AS_SETTINGS; i++)
		if (reader->open[i] == original)
			return refuse(reader, "an alias cannot be inside what it stands for");

	struct node *node = keep(reader, original, sizeof(*original));

	node->next = NULL;
	node->name = NULL;
	if (reader->extras & YAML_AS_SETTINGS)
		node->position = position_of(reader->event.start_mark);
	return node;
}

static struct node *read_member(struct reader *reader, int depth)
{
	struct node *key = read_node(reader, depth);

	if (!key)
		return NULL;
	if (key->kind == NODE_LIST || key->kind == NODE_MAP || key->has_nul || key->is_reference)
		return refuse_at(reader, key->position, "expected a name");

	struct node *value = advance(reader) ? read_node(reader, depth) : NULL;

	if (value)
		node_name(value, key);
	return value;
}

static struct node *read_collection(struct reader *reader, bool map, int depth)
{
	const yaml_event_t *event = &reader->event;
	const yaml_char_t *tag =
		map ? event->data.mapping_start.tag : event->data.sequence_start.tag;
	struct node *node =
		map ? start_node(reader, NODE_MAP, event->data.mapping_start.anchor, tag)
		    : start_node(reader, NODE_LIST, event->data.sequence_start.anchor, tag);

	if (!node)
		return NULL;
	if (tag && !node->is_exact && reader->extras & YAML_AS_SETTINGS &&
	    strcmp((const char *)tag, map ? YAML_MAP_TAG : YAML_SEQ_TAG) != 0)
		return refuse(reader, "the tag %s is not supported", (const char *)tag);
	reader->open[depth - 1] = node;
	for (struct node **tail = &node->first; advance(reader); tail = &(*tail)->next) {
		if (event->type == (map ? YAML_MAPPING_END_EVENT : YAML_SEQUENCE_END_EVENT))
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
		return read_alias(reader, depth);
	if (depth == (reader->extras & YAML_AS_SETTINGS ? SETTINGS_MOST_DEPTH : NODE_MOST_DEPTH))
		return refuse(reader, "nested more than %d deep", depth);
	return read_collection(reader, reader->event.type == YAML_MAPPING_START_EVENT, depth + 1);
}

/* Empty documents, such as a stray `---` leaves, do not count. */
static struct node *read_stream(struct reader *reader)
{
	static const struct node nothing = { .kind = NODE_NULL, .position = { 1, 1 } };
	struct node *first = NULL, **tail = &first;

	while (advance(reader)) {
		if (reader->event.type == YAML_STREAM_END_EVENT)
			return first ? first : keep(reader, &nothing, sizeof(nothing));
		if (reader->event.type != YAML_DOCUMENT_START_EVENT)
			continue;

		struct text_position start = position_of(reader->event.start_mark);
		struct node *document = advance(reader) ? read_node(reader, 0) : NULL;

		if (!document)
			return NULL;
		if (document->kind == NODE_NULL)
			continue;
		document->name_position = start;
		*tail = document;
		tail = &document->next;
	}
	return NULL;
}

/* libyaml compares each %TAG line with all the earlier ones before it gives an event. */
static const char *find_tag_directive(struct span text)
{
	for (const char *at = text.data, *end = at + text.size;
	     (at = memmem(at, (size_t)(end - at), "%TAG", 4)); at++)
		if (at == text.data || at[-1] == '\n' || at[-1] == '\r')
			return at;
	return NULL;
}

struct node *yaml_read(struct span text, unsigned extras, struct obstack *memory,
		       struct syntax_error *error)
{
	struct reader reader = { .text = text, .extras = extras, .memory = memory, .error = error };
	bool takes_directives = extras & YAML_WITH_PLAIN_TAGS && !(extras & YAML_AS_SETTINGS);
	const char *directive = takes_directives ? NULL : find_tag_directive(text);

	if (directive)
		return refuse_at(&reader, position_at(&reader, directive), no_tags);
	if (!yaml_parser_initialize(&reader.parser))
		return refuse(&reader, "out of memory");
	yaml_parser_set_input_string(&reader.parser, (const unsigned char *)text.data, text.size);

	struct node *root = read_stream(&reader);

	if (root && reader.duplicate)
		root = refuse_at(&reader, reader.duplicate->position, "found duplicate anchor");
	yaml_event_delete(&reader.event);
	yaml_parser_delete(&reader.parser);
	return root;
}
