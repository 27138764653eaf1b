/* Checks the shape of each setting, and words the mistakes that people make in a file. */
#include "daemon/config/yaml_source.h"

#include "daemon/base/memory.h"
#include "daemon/xml/encoding.h"
#include "protocol/text.h"

#include <stdlib.h>

void source_format(struct source *source, struct text_position position, const char *format, ...)
{
	CLEANUP(buffer_deinit) struct buffer cause = { 0 };
	va_list arguments;

	va_start(arguments, format);
	buffer_vprintf(&cause, format, arguments);
	va_end(arguments);
	error_format(source->error, STATUS_INVALID_DATA, "%s:%u:%u: %s", source->file,
		     position.line, position.column, buffer_string(&cause));
}

#define fail_at(...) error_failure((source_format(__VA_ARGS__), 0))

bool source_init(struct source *source, const char *file, struct span bytes, struct error *error)
{
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(decoded_deinit) struct decoded decoded = { 0 };
	struct syntax_error syntax;

	*source = (struct source){ .file = file, .error = error };
	obstack_specify_allocation(&source->memory, 0, 0, memory_new, free);
	if (!encoding_decode(bytes, &decoded, &problems)) {
		const struct problem *problem = problems_first_error(&problems);
		struct text_position position = { (uint32_t)problem->line,
						  (uint32_t)problem->column };

		return fail_at(source, position, "%s", problem->message);
	}
	source->root = yaml_read(decoded.text, YAML_WITH_ALIASES | YAML_WITH_NUL, &source->memory,
				 &syntax);
	if (!source->root)
		return fail_at(source, syntax.position, "%s", syntax.message);
	return !source->root->next ||
	       fail_at(source, source->root->next->name_position,
		       "a second document starts here; the file must hold one");
}

void source_deinit(struct source *source)
{
	obstack_free(&source->memory, NULL);
}

static bool is_null(const struct node *node)
{
	return !node || node->kind == NODE_NULL;
}

/* What a word processor or a web page puts in place of a quote or a space is no syntax in YAML. */
static const char *pasted_character(struct span text)
{
	uint32_t first = 0;

	text_decode(text, &first);
	if (first >= 0x2018 && first <= 0x201f)
		return "curly quotes; use straight ones";
	if (memmem(text.data, text.size, "\xc2\xa0", 2))
		return "a no-break space; use a plain one";
	return NULL;
}

bool source_text(struct source *source, const struct node *node, const char *what,
		 const char **text)
{
	if (node->kind == NODE_LIST || node->kind == NODE_MAP)
		return source_fail(source, node, "%s must be one value, not a %s", what,
				   node->kind == NODE_MAP ? "map" : "list");

	/* A NUL is taken along, to be refused with the other control characters. */
	struct span value = { node->text, strlen(node->text) + node->has_nul };
	const char *pasted = pasted_character(value);

	if (is_null(node) || value.size == 0)
		return source_fail(source, node, "%s is empty", what);
	if (pasted && node->is_plain)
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

bool source_name(struct source *source, const struct node *node, struct names names, size_t *index)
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

bool source_map(struct source *source, const struct node *node, const char *what, struct names keys,
		const struct node **values)
{
	memset(values, 0, keys.count * sizeof(*values));
	if (is_null(node))
		return true;
	if (node->kind != NODE_MAP)
		return source_fail(source, node,
				   "%s must be a map of \"name: value\", with a space after the "
				   "colon",
				   what);

	for (const struct node *value = node->first; value; value = value->next) {
		const struct node key = { .kind = NODE_SCALAR,
					  .text = value->name,
					  .position = value->name_position,
					  .is_plain = true };
		size_t index;

		if (!source_name(source, &key, keys, &index))
			return false;
		if (values[index])
			return source_fail(source, &key, "%s is given twice; see line %u",
					   keys.items[index], values[index]->name_position.line);
		values[index] = value;
	}
	return true;
}

const struct node *source_item(const struct node *list, const struct node *previous)
{
	if (is_null(list))
		return NULL;
	if (list->kind != NODE_LIST)
		return previous ? NULL : list;
	return previous ? previous->next : list->first;
}
