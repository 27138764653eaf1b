#include "daemon/config/yaml_source.h"

#include "daemon/xml/encoding.h"
#include "protocol/text.h"

#include <stdlib.h>

/* libyaml takes time that grows with the square of each. */
enum {
	MOST_DEPTH = 16,
	MOST_ANCHORS = 1000,
};

struct survey {
	int depth, anchors;
};

void source_format(struct source *source, yaml_mark_t mark, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&cause, format, arguments);
	va_end(arguments);
	error_format(source->error, STATUS_INVALID_DATA, "%s:%zu:%zu: %s", source->file,
		     mark.line + 1, mark.column + 1, buffer_string(&cause));
}

#define fail_at(...) error_failure((source_format(__VA_ARGS__), 0))

static yaml_mark_t mark_at(struct span text, size_t offset)
{
	struct position position = { 0 };

	position_find(&position, text, offset);
	return (yaml_mark_t){ .line = position.lines, .column = position.columns };
}

static const char *find_no_break_space(struct span text)
{
	return memmem(text.data, text.size, "\xc2\xa0", 2);
}

/* libyaml takes a no-break space for a letter, and stumbles on that line or the next. */
static bool blame_no_break_space(struct source *source, struct span text, size_t failed_line)
{
	const char *found = find_no_break_space(text);

	if (!found)
		return false;

	yaml_mark_t mark = mark_at(text, (size_t)(found - text.data));

	if (mark.line != failed_line && mark.line + 1 != failed_line)
		return false;
	source_format(source, mark, "a no-break space; use a plain one");
	return true;
}

static bool fail_to_parse(struct source *source, const yaml_parser_t *parser, struct span text)
{
	const char *problem = parser->problem ? parser->problem : "out of memory";

	if (parser->error == YAML_READER_ERROR)
		return fail_at(source, mark_at(text, parser->problem_offset), "%s", problem);
	if (parser->error == YAML_SCANNER_ERROR && parser->buffer.pointer[0] == '\t')
		return fail_at(source, parser->problem_mark, "YAML takes spaces here, not a tab");
	if (blame_no_break_space(source, text, parser->problem_mark.line))
		return false;
	if (parser->context)
		return fail_at(source, parser->problem_mark, "%s (%s, from line %zu)", problem,
			       parser->context, parser->context_mark.line + 1);
	return fail_at(source, parser->problem_mark, "%s", problem);
}

static void parser_start(yaml_parser_t *parser, struct span text)
{
	if (!yaml_parser_initialize(parser))
		abort();
	yaml_parser_set_input_string(parser, (const unsigned char *)text.data, text.size);
}

static bool survey_token(struct source *source, struct survey *survey, const yaml_token_t *token)
{
	switch (token->type) {
	case YAML_BLOCK_SEQUENCE_START_TOKEN:
	case YAML_BLOCK_MAPPING_START_TOKEN:
	case YAML_FLOW_SEQUENCE_START_TOKEN:
	case YAML_FLOW_MAPPING_START_TOKEN:
		return ++survey->depth <= MOST_DEPTH ||
		       fail_at(source, token->start_mark, "nested more than %d deep", MOST_DEPTH);
	case YAML_BLOCK_END_TOKEN:
	case YAML_FLOW_SEQUENCE_END_TOKEN:
	case YAML_FLOW_MAPPING_END_TOKEN:
		survey->depth -= survey->depth > 0;
		return true;
	case YAML_ANCHOR_TOKEN:
		return ++survey->anchors <= MOST_ANCHORS ||
		       fail_at(source, token->start_mark, "more than %d anchors", MOST_ANCHORS);
	case YAML_TAG_TOKEN:
	case YAML_TAG_DIRECTIVE_TOKEN:
		return fail_at(source, token->start_mark,
			       "tags are not supported; put text that starts with ! in quotes");
	default:
		return true;
	}
}

static bool survey_text(struct source *source, struct span text)
{
	CLEANUP(yaml_parser_delete) yaml_parser_t parser;
	struct survey survey = { 0 };

	parser_start(&parser, text);
	for (;;) {
		CLEANUP(yaml_token_delete) yaml_token_t token;

		if (!yaml_parser_scan(&parser, &token))
			return fail_to_parse(source, &parser, text);
		if (!survey_token(source, &survey, &token))
			return false;
		if (token.type == YAML_STREAM_END_TOKEN)
			return true;
	}
}

static struct span scalar_text(const yaml_node_t *node)
{
	return (struct span){ (const char *)node->data.scalar.value, node->data.scalar.length };
}

static bool is_null(const yaml_node_t *node)
{
	if (!node)
		return true;
	if (node->type != YAML_SCALAR_NODE || node->data.scalar.style != YAML_PLAIN_SCALAR_STYLE)
		return false;

	struct span text = scalar_text(node);

	return text.size == 0 || text_is(text, "~") || text_is(text, "null");
}

/* A closing "---" with nothing after it loses no setting, so it may stay. */
static bool check_rest_is_empty(struct source *source, yaml_parser_t *parser, struct span text)
{
	for (;;) {
		CLEANUP(yaml_document_delete) yaml_document_t document = { 0 };

		if (!yaml_parser_load(parser, &document))
			return fail_to_parse(source, parser, text);

		const yaml_node_t *root = yaml_document_get_root_node(&document);

		if (!root)
			return true;
		if (!is_null(root))
			return fail_at(source, document.start_mark,
				       "a second document starts here; the file must hold one");
	}
}

static bool load_text(struct source *source, struct span text)
{
	CLEANUP(yaml_parser_delete) yaml_parser_t parser;

	parser_start(&parser, text);
	if (!yaml_parser_load(&parser, &source->document))
		return fail_to_parse(source, &parser, text);
	return check_rest_is_empty(source, &parser, text);
}

bool source_init(struct source *source, const char *file, struct span bytes, struct error *error)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(decoded_deinit) struct decoded decoded = { 0 };

	*source = (struct source){ .file = file, .error = error };
	if (encoding_decode(bytes, &decoded, &problems))
		return survey_text(source, decoded.text) && load_text(source, decoded.text);

	const struct problem *problem = problems_first_error(&problems);
	yaml_mark_t mark = { .line = problem->line - 1, .column = problem->column - 1 };

	return fail_at(source, mark, "%s", problem->message);
}

void source_deinit(struct source *source)
{
	yaml_document_delete(&source->document);
}

const yaml_node_t *source_root(struct source *source)
{
	return yaml_document_get_root_node(&source->document);
}

/* What a word processor or a web page puts in place of a quote or a space is no syntax in YAML. */
static const char *pasted_character(struct span text)
{
	uint32_t first = 0;

	text_decode(text, &first);
	if (first >= 0x2018 && first <= 0x201f)
		return "curly quotes; use straight ones";
	if (find_no_break_space(text))
		return "a no-break space; use a plain one";
	return NULL;
}

bool source_text(struct source *source, const yaml_node_t *node, const char *what,
		 const char **text)
{
	if (node->type != YAML_SCALAR_NODE)
		return source_fail(source, node, "%s must be one value, not a %s", what,
				   node->type == YAML_MAPPING_NODE ? "map" : "list");

	struct span value = scalar_text(node);
	const char *pasted = pasted_character(value);

	if (is_null(node) || value.size == 0)
		return source_fail(source, node, "%s is empty", what);
	if (pasted && node->data.scalar.style == YAML_PLAIN_SCALAR_STYLE)
		return source_fail(source, node, "%s has %s", what, pasted);
	for (size_t i = 0; i < value.size; i++)
		if ((unsigned char)value.data[i] < ' ')
			return source_fail(source, node, "%s has a line end or control character",
					   what);
	*text = value.data;
	return true;
}

static void append_names(struct buffer *out, struct names names)
{
	for (size_t i = 0; i < names.count; i++)
		buffer_printf(out, "%s%s", i > 0 ? ", " : "", names.items[i]);
}

bool source_name(struct source *source, const yaml_node_t *node, struct names names, size_t *index)
{
	CLEANUP(buffer_deinit) struct buffer known = { 0 };
	const char *text;

	if (!source_text(source, node, "a name", &text))
		return false;

	struct suggestion nearest = { .typed = span_of(text) };

	for (*index = 0; *index < names.count; ++*index) {
		if (strcmp(text, names.items[*index]) == 0)
			return true;
		suggestion_offer(&nearest, names.items[*index]);
	}
	if (nearest.best)
		return source_fail(source, node, "unknown %s \"%.*s\"; did you mean %s?",
				   names.kind, QUOTE(nearest.typed), nearest.best);
	append_names(&known, names);
	return source_fail(source, node, "unknown %s \"%.*s\"; expected one of %s", names.kind,
			   QUOTE(nearest.typed), buffer_string(&known));
}

bool source_map(struct source *source, const yaml_node_t *node, const char *what, struct names keys,
		const yaml_node_t **values)
{
	memset(values, 0, keys.count * sizeof(*values));
	if (is_null(node))
		return true;
	if (node->type != YAML_MAPPING_NODE)
		return source_fail(source, node,
				   "%s must be a map of \"name: value\", with a space after the "
				   "colon",
				   what);

	for (const yaml_node_pair_t *pair = node->data.mapping.pairs.start;
	     pair < node->data.mapping.pairs.top; pair++) {
		const yaml_node_t *key = yaml_document_get_node(&source->document, pair->key);
		size_t index;

		if (!source_name(source, key, keys, &index))
			return false;
		if (values[index])
			return source_fail(source, key, "%s is given twice; see line %zu",
					   keys.items[index], values[index]->start_mark.line + 1);
		values[index] = yaml_document_get_node(&source->document, pair->value);
	}
	return true;
}

const yaml_node_t *source_item(struct source *source, const yaml_node_t *list, size_t index)
{
	if (is_null(list))
		return NULL;
	if (list->type != YAML_SEQUENCE_NODE)
		return index == 0 ? list : NULL;

	const yaml_node_item_t *items = list->data.sequence.items.start;

	if (index >= (size_t)(list->data.sequence.items.top - items))
		return NULL;
	return yaml_document_get_node(&source->document, items[index]);
}
