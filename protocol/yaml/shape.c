/* Words the mistakes that people make in metabased.yaml, mbshare.yaml and mbctl's own files. */
#include "protocol/yaml/shape.h"

#include "protocol/charset.h"
#include "protocol/scalars.h"

#include <stdio.h>

void shape_error_format(struct shape_error *error, struct text_position position,
			const char *format, ...)
{
	va_list arguments;

	*error = (struct shape_error){ .position = position };
	va_start(arguments, format);
	vsnprintf(error->message, sizeof(error->message), format, arguments);
	va_end(arguments);
}

void shape_error_print(const struct shape_error *error, const char *file, struct buffer *out)
{
	buffer_printf(out, "%s:%u:%u: %s%s%s", file, error->position.line, error->position.column,
		      error->message, *error->hint ? "; " : "", error->hint);
}

bool shape_is_one_document(const struct node *root, struct shape_error *error)
{
	if (root->next)
		shape_error_format(error, root->next->name_position,
				   "a second document starts here; the file must hold one");
	return !root->next;
}

const struct node *shape_read(struct span bytes, struct obstack *memory, struct shape_error *error)
{
	CLEANUP(decoded_deinit) struct decoded decoded;
	struct syntax_error syntax;

	if (!charset_decode(bytes, NULL, &decoded)) {
		shape_error_format(error,
				   text_advance((struct text_position){ 1, 1 }, decoded.text), "%s",
				   decoded.failure);
		return NULL;
	}

	const struct node *root =
		yaml_read(decoded.text, YAML_WITH_ALIASES | YAML_WITH_NUL, memory, &syntax);

	if (!root)
		shape_error_format(error, syntax.position, "%s", syntax.message);
	return root && shape_is_one_document(root, error) ? root : NULL;
}

static bool is_null(const struct node *node)
{
	return !node || node->kind == NODE_NULL;
}

bool shape_expect(const struct node *node, enum node_kind kind, const char *what,
		  struct shape_error *error)
{
	static const char *const kinds[] = {
		[NODE_SCALAR] = "one value", [NODE_LIST] = "a list", [NODE_MAP] = "a map"
	};

	if (!node || node->kind == kind)
		return true;
	if (node->kind == NODE_NULL)
		return kind != NODE_SCALAR || shape_fail(error, node, "%s is empty", what);
	if (kind == NODE_MAP && node->kind == NODE_SCALAR)
		return shape_fail(
			error, node,
			"%s must be a map of \"name: value\", with a space after the colon", what);
	return shape_fail(error, node, "%s must be %s, not %s", what, kinds[kind],
			  kinds[node->kind]);
}

const char *shape_pasted_fault(struct span text)
{
	uint32_t first = 0;

	text_decode(text, &first);
	if (first >= 0x2018 && first <= 0x201f)
		return "has curly quotes; use straight ones";
	if (memmem(text.data, text.size, "\xc2\xa0", 2))
		return "has a no-break space; use a plain one";
	return NULL;
}

const char *shape_line_fault(struct span text, bool is_plain)
{
	if (text.size == 0)
		return "is empty";
	for (size_t i = 0; i < text.size; i++)
		if ((unsigned char)text.data[i] < ' ')
			return "has a line end or control character";
	return is_plain ? shape_pasted_fault(text) : NULL;
}

const char *shape_text(const struct node *node, const char *what, struct shape_error *error)
{
	if (!shape_expect(node, NODE_SCALAR, what, error))
		return NULL;

	/* A NUL is taken along, to be refused with the other control characters. */
	struct span text = { node->text, strlen(node->text) + node->has_nul };
	const char *fault = shape_line_fault(text, node->is_plain);

	if (fault)
		shape_error_format(error, node->position, "%s %s", what, fault);
	return fault ? NULL : node->text;
}

static bool refuse_name(const struct node *node, struct names names, struct shape_error *error)
{
	CLEANUP(buffer_deinit) struct buffer known = { 0 };
	struct suggestion nearest = { .typed = span_of(node->text) };

	for (size_t i = 0; i < names.count; i++) {
		suggestion_consider(&nearest, names.items[i]);
		buffer_printf(&known, "%s%s", i > 0 ? ", " : "", names.items[i]);
	}
	shape_error_format(error, node->position, "unknown %s \"%.200s\"", names.kind, node->text);
	if (nearest.best)
		snprintf(error->hint, sizeof(error->hint), "did you mean %s?", nearest.best);
	else
		snprintf(error->hint, sizeof(error->hint), "expected one of %s",
			 buffer_string(&known));
	return false;
}

bool shape_switch(const struct node *node, bool *is_on, struct shape_error *error)
{
	const char *text = shape_text(node, node->name, error);

	return text && (boolean_parse(span_of(text), is_on) ||
			shape_fail(error, node, "%s must be true or false", node->name));
}

bool shape_choice(const struct node *node, struct names names, size_t *index,
		  struct shape_error *error)
{
	const char *text = shape_text(node, "a name", error);

	if (!text)
		return false;
	for (*index = 0; *index < names.count; ++*index)
		if (names.any_case ? text_is(span_of(text), names.items[*index])
				   : strcmp(text, names.items[*index]) == 0)
			return true;
	return refuse_name(node, names, error);
}

bool shape_member(const struct node *member, struct names names, size_t *index,
		  struct shape_error *error)
{
	const struct node name = { .kind = NODE_SCALAR,
				   .text = member->name,
				   .position = member->name_position,
				   .is_plain = true };

	return shape_choice(&name, names, index, error);
}

bool shape_map(const struct node *node, const char *what, struct names keys,
	       const struct node **values, struct shape_error *error)
{
	memset(values, 0, keys.count * sizeof(*values));
	if (!shape_expect(node, NODE_MAP, what, error))
		return false;
	NODE_EACH(value, node)
	{
		size_t index;

		if (!shape_member(value, keys, &index, error))
			return false;
		if (values[index]) {
			shape_error_format(error, value->name_position,
					   "%s is given twice; see line %u", keys.items[index],
					   values[index]->name_position.line);
			return false;
		}
		values[index] = value;
	}
	return true;
}

const struct node *shape_item(const struct node *list, const struct node *previous)
{
	if (is_null(list))
		return NULL;
	if (list->kind != NODE_LIST)
		return previous ? NULL : list;
	return previous ? previous->next : list->first;
}
