/* Writes TOML. toml++'s own writer would sort the names and respell the numbers. */
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/toml.h"
#include "client/mbctl/scratch.h"
#include "protocol/scalars.h"

#define BARE_KEY_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"

/* TOML's escapes are JSON's, but for surrogate pairs, which json_append_string does not use. */
static const char *key_text(const char *name)
{
	struct buffer key = { 0 };

	if (*name && !name[strspn(name, BARE_KEY_CHARACTERS)])
		return name;
	json_append_string(&key, name);
	return scratch_take(&key);
}

/* Empty if it has no style. */
static const char *styled_text(const struct node *value)
{
	if (strchr(node_style(value, "toml"), '#'))
		return toml_number_in_shape(value->text, value->style);
	if (node_has_style(value, "toml", STYLE_BARE))
		return value->text;
	return value->written ? value->written : "";
}

static bool append_scalar(struct buffer *out, const struct node *value)
{
	const char *written = styled_text(value);
	int64_t integer;
	double real;

	if (toml_reads_as(written, value)) {
		buffer_append_string(out, written);
		return true;
	}
	json_append_node(out, value);
	if (!value->is_literal || strchr("tTfF", *value->text))
		return true;
	return strpbrk(value->text, ".eE") ? float_parse(span_of(value->text), &real)
					   : int_parse(span_of(value->text), &integer);
}

static bool append_inline(struct buffer *out, const struct node *value)
{
	bool is_map = value->kind == NODE_MAP, is_empty = true;

	if (value->kind == NODE_NULL)
		return false;
	if (value->kind == NODE_SCALAR)
		return append_scalar(out, value);
	buffer_append_char(out, is_map ? '{' : '[');
	NODE_EACH (child, value) {
		if (is_map && child->kind == NODE_NULL)
			continue;
		buffer_append_string(out, is_empty ? "" : ", ");
		is_empty = false;
		if (is_map)
			buffer_printf(out, "%s = ", key_text(child->name));
		if (!append_inline(out, child))
			return false;
	}
	buffer_append_char(out, is_map ? '}' : ']');
	return true;
}

static bool has_header(const struct node *value)
{
	if (value->kind != NODE_LIST)
		return value->kind == NODE_MAP;
	NODE_EACH (item, value)
		if (item->kind != NODE_MAP)
			return false;
	return value->first;
}

/* The headers of the tables within it are enough to make it. */
static bool is_implied(const struct node *table)
{
	NODE_EACH (member, table)
		if (!has_header(member))
			return false;
	return table->first;
}

static const char *append_table(struct buffer *out, const struct node *table, const char *prefix);

static const char *append_with_header(struct buffer *out, const struct node *value,
				      const char *name)
{
	const char *obstacle = NULL, *prefix = scratch_printf("%s.", name);

	if (value->kind == NODE_MAP) {
		if (!is_implied(value))
			buffer_printf(out, "%s[%s]\n", out->size ? "\n" : "", name);
		return append_table(out, value, prefix);
	}
	for (const struct node *item = value->first; item && !obstacle; item = item->next) {
		buffer_printf(out, "%s[[%s]]\n", out->size ? "\n" : "", name);
		obstacle = append_table(out, item, prefix);
	}
	return obstacle;
}

/* A header ends the table, so its own values come first. TOML says null by leaving a name out. */
static const char *append_table(struct buffer *out, const struct node *table, const char *prefix)
{
	const char *obstacle = NULL;

	NODE_EACH (member, table) {
		if (member->kind == NODE_NULL || has_header(member))
			continue;
		buffer_printf(out, "%s = ", key_text(member->name));
		if (!append_inline(out, member))
			return scratch_printf("%s%s has a null item or a number beyond 64 bits, "
					      "which TOML cannot hold",
					      prefix, member->name);
		buffer_append_char(out, '\n');
	}
	NODE_EACH (member, table)
		if (!obstacle && has_header(member))
			obstacle = append_with_header(
				out, member,
				scratch_printf("%s%s", prefix, key_text(member->name)));
	return obstacle;
}

const char *toml_write_settings(struct buffer *out, const struct configuration *configuration)
{
	return append_table(out, configuration->tree, "");
}
