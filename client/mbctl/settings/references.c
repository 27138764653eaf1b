/* Escapes and unescapes the texts of a reference. Whether one is valid is the daemon's to say. */
#include "client/mbctl/settings/references.h"

#include "client/common/replies.h"
#include "client/mbctl/format.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/readers.h"
#include "client/mbctl/scratch.h"
#include "client/mbctl/values.h"

bool node_has_reference(const struct node *value)
{
	NODE_EACH (child, value)
		if (node_has_reference(child))
			return true;
	return value->is_reference;
}

const char *reference_escape(struct span text)
{
	return replace_all(scratch_copy(text), "$", "$$");
}

const char *reference_text(const struct node *scalar)
{
	return scalar->is_reference ? scalar->text : reference_escape(span_of(scalar->text));
}

struct node *reference_pack(const struct node *value)
{
	struct node *copy = node_copy(value), **tail = &copy->first;

	if (value->kind == NODE_SCALAR)
		copy->text = reference_text(value);
	NODE_EACH (child, value) {
		*tail = reference_pack(child);
		tail = &(*tail)->next;
	}
	return copy;
}

void reference_unpack(struct node *value)
{
	if (value->kind == NODE_SCALAR) {
		value->is_reference = strchr(replace_all(value->text, "$$", ""), '$');
		if (!value->is_reference)
			value->text = replace_all(value->text, "$$", "$");
	}
	for (struct node *child = node_first(value) ? value->first : NULL; child;
	     child = child->next)
		reference_unpack(child);
}

struct node *record_node(const mb_record *record)
{
	const struct text_position nowhere = { 0 };
	mb_names lines = record_lines(record);

	if (shape_of(record) != SHAPE_LIST)
		return node_from_text(lines.items[0], false, nowhere);

	struct node *list = node_make(NODE_LIST, nowhere), **tail = &list->first;

	for (size_t i = 0; i < lines.count; i++, tail = &(*tail)->next)
		*tail = node_from_text(lines.items[i], false, nowhere);
	return list;
}

struct node *reference_node(const mb_record *reference)
{
	struct node *node = record_node(reference);
	struct placeholder unused;

	if (reference->marks & MB_MARK_JSON && !reference_is_lone(node->text, &unused)) {
		node = (struct node *)json_parse_value(node->text);
		/* Without its quotes, it would take the type of its source. */
		if (!node || (node->kind == NODE_SCALAR && reference_is_lone(node->text, &unused)))
			return NULL;
	}
	reference_unpack(node);
	return node;
}

static bool take_filter(char *text)
{
	char *bar = strrchr(text, '|');
	bool has_it = bar && strcmp(bar, "|url") == 0;

	if (has_it)
		*bar = '\0';
	return has_it;
}

bool reference_is_lone(const char *text, struct placeholder *placeholder)
{
	const char *end = strchr(text, '}');

	if (strncmp(text, "${", 2) != 0 || !end || end[1])
		return false;

	char *inside = scratch_copy((struct span){ text + 2, (size_t)(end - text) - 2 });
	char *fallback = strstr(inside, ":-");

	*placeholder = (struct placeholder){ .encodes = take_filter(inside) };
	if (fallback) {
		*fallback = '\0';
		placeholder->fallback = fallback + 2;
	}
	inside = scratch_copy(text_trim(span_of(inside)));
	placeholder->encodes |= take_filter(inside);
	if (strspn(inside, "/\\") > 0 && strchr(inside, ':'))
		placeholder->path = strsep(&inside, ":");
	placeholder->name = scratch_copy(text_trim(span_of(inside)));
	return true;
}

bool reference_next(const char **rest, struct placeholder *placeholder)
{
	const char *start = strchr(*rest, '$');

	while (start && start[1] != '{')
		start = strchr(start + 1 + (start[1] == '$'), '$');

	const char *end = start ? strchr(start, '}') : NULL;

	if (!end)
		return false;
	*rest = end + 1;
	return reference_is_lone(scratch_copy((struct span){ start, (size_t)(*rest - start) }),
				 placeholder);
}

const char *reference_literal(const char *text)
{
	struct buffer literal = { 0 };

	for (const char *at = text; *at; at++) {
		if (at[0] == '$' && at[1] == '{') {
			at = strchr(at, '}');
			if (!at)
				break;
			continue;
		}
		at += at[0] == '$' && at[1] == '$';
		buffer_append_char(&literal, *at);
	}
	return scratch_take(&literal);
}
