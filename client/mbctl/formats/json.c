/* Reads an application's JSON file, and writes nodes as JSON. */
#include "client/mbctl/formats/json.h"

#include "client/mbctl/format.h"
#include "client/mbctl/json_reader.h"
#include "client/mbctl/scratch.h"

enum {
	ONE_LINE = -1
};

static const struct json_dialect dialect = { SETTINGS_MOST_DEPTH, .as_settings = true };

static void check_node(struct remarks *remarks, struct node *node)
{
	if (!remarks_count_node(remarks, node->position) || !node_first(node))
		return;
	if (node->kind == NODE_MAP)
		refuse_repeats(remarks, node);
	for (struct node *child = node->first; child; child = child->next)
		check_node(remarks, child);
}

struct node *json_read_settings(struct span text, struct remarks *remarks)
{
	struct syntax_error error;
	struct node *root = json_read(text, dialect, &error);

	if (root)
		check_node(remarks, root);
	else
		remark_error(remarks, error.position, "%s", error.message);
	return remarks->node_count > SETTINGS_MOST_NODES ? NULL : root;
}

const struct node *json_parse_value(const char *text)
{
	struct syntax_error error;

	return text_trim(span_of(text)).size ? json_read(span_of(text), dialect, &error) : NULL;
}

void json_append_string(struct buffer *out, const char *text)
{
	CLEANUP(buffer_deinit) struct buffer whole = { 0 };

	for (const char *nul; (nul = strstr(text, NODE_NUL)); text = nul + strlen(NODE_NUL)) {
		buffer_append(&whole, text, (size_t)(nul - text));
		buffer_append_char(&whole, '\0');
	}
	buffer_append_string(&whole, text);

	json_auto_t *string = json_stringn(buffer_span(&whole).data, whole.size);

	if (!string)
		string = json_text(text);
	append_json(out, string);
}

static void append_break(struct buffer *out, int depth)
{
	if (depth != ONE_LINE)
		buffer_printf(out, "\n%*s", 2 * depth, "");
}

static void append_value(struct buffer *out, const struct node *node, int depth);

static void append_collection(struct buffer *out, const struct node *node, int depth)
{
	int inner = depth == ONE_LINE ? ONE_LINE : depth + 1;

	buffer_append_char(out, node->kind == NODE_MAP ? '{' : '[');
	NODE_EACH (child, node) {
		append_break(out, inner);
		if (node->kind == NODE_MAP) {
			json_append_string(out, child->name);
			buffer_append_string(out, depth == ONE_LINE ? ":" : ": ");
		}
		append_value(out, child, inner);
		if (child->next)
			buffer_append_char(out, ',');
		else
			append_break(out, depth);
	}
	buffer_append_char(out, node->kind == NODE_MAP ? '}' : ']');
}

/* YAML also has True and TRUE. */
static const char *literal_text(const char *text)
{
	return *text == 'T' ? "true" : *text == 'F' ? "false" : text;
}

static void append_value(struct buffer *out, const struct node *node, int depth)
{
	if (node->kind == NODE_NULL)
		buffer_append_string(out, "null");
	else if (node->kind != NODE_SCALAR)
		append_collection(out, node, depth);
	else if (node->is_literal)
		buffer_append_string(out, literal_text(node->text));
	else
		json_append_string(out, node->text);
}

void json_append_node(struct buffer *out, const struct node *node)
{
	append_value(out, node, ONE_LINE);
}

const char *json_node_text(const struct node *node)
{
	struct buffer text = { 0 };

	json_append_node(&text, node);
	return scratch_take(&text);
}

const char *node_flat_text(const struct node *node)
{
	if (node->kind == NODE_NULL)
		return "";
	return node->kind == NODE_SCALAR ? node->text : json_node_text(node);
}

const char *node_written_text(const struct node *node)
{
	return node->kind == NODE_SCALAR && node->written ? node->written : node_flat_text(node);
}

const char *json_write_settings(struct buffer *out, const struct configuration *configuration)
{
	append_value(out, configuration->tree, 0);
	buffer_append_char(out, '\n');
	return NULL;
}
