/* Writes name-and-value lines, each in its own style or that of the line that defined it. */
#include "client/mbctl/formats/conf.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/sections.h"
#include "client/mbctl/scratch.h"

#include <ctype.h>

/* As PostgreSQL reads it. */
static void append_single(struct buffer *out, const char *text, const struct layout *layout)
{
	static const char meanings[] = "\n\r\\'", *const escapes[] = { "\\n", "\\r", "\\\\", "''" };

	if (!layout->is_quoted && conf_is_token(text)) {
		buffer_append_string(out, text);
		return;
	}
	buffer_append_char(out, '\'');
	for (const char *at = text; *at; at++) {
		const char *meaning = strchr(meanings, *at);

		if (meaning)
			buffer_append_string(out, escapes[meaning - meanings]);
		else
			buffer_append_char(out, *at);
	}
	buffer_append_char(out, '\'');
}

/* As Redis and sshd both read it. They have no common way to write a control character. */
static bool append_words(struct buffer *out, const char *text, const struct layout *layout)
{
	char quote = layout->in_single_quotes && !strpbrk(text, "'\\") ? '\'' : '"';
	bool needs_quotes = layout->is_quoted && *text != '"' && *text != '\'';

	if (!needs_quotes && (conf_are_words(text) || (!*text && layout->has_equals))) {
		buffer_append_string(out, text);
		return true;
	}
	buffer_append_char(out, quote);
	for (const char *at = text; *at; at++) {
		if (iscntrl((unsigned char)*at) && *at != '\t')
			return false;
		if (*at == quote || *at == '\\')
			buffer_append_char(out, '\\');
		buffer_append_char(out, *at);
	}
	buffer_append_char(out, quote);
	return true;
}

/* Without the number that tells a repeat from the first. */
static const char *written_name(const char *name)
{
	const char *mark = strrchr(name, '#');

	return mark && mark[1] && !mark[1 + strspn(mark + 1, "0123456789")]
		       ? scratch_copy((struct span){ name, (size_t)(mark - name) })
		       : name;
}

static bool append_entry(struct buffer *out, const char *name, const struct node *value,
			 const struct layout *usual)
{
	struct layout layout = layout_for(*usual, value, "conf");
	const char *text =
		layout_is_of(&layout, "conf") ? node_written_text(value) : node_flat_text(value);
	size_t start = out->size;

	if (!*name || strpbrk(name, CONF_NAME_ENDS "\r") || node_first(value) ||
	    strstr(name, NODE_NUL) || strstr(text, NODE_NUL))
		return false;
	buffer_append_string(out, name);
	if (value->kind == NODE_SCALAR) {
		buffer_append_string(out, layout.has_equals ? " = " : " ");
		if (!layout.is_words)
			append_single(out, text, &layout);
		else if (!append_words(out, text, &layout))
			return false;
	}
	buffer_append_char(out, '\n');
	return !conf_starts_block(buffer_string(out) + start);
}

static bool append_line(struct buffer *out, const struct line *line, const struct layout *usual)
{
	const struct layout *layout =
		layout_is_of(&line->setting->layout, "conf") ? &line->setting->layout : usual;
	const char *name = written_name(line->name);

	if (line->value->kind == NODE_MAP)
		return !line->value->first;
	if (line->value->kind == NODE_NULL && layout == usual)
		return true;
	if (line->value->kind != NODE_LIST)
		return append_entry(out, name, line->value, layout);
	/* PostgreSQL would take only the last line. */
	if (!layout->is_words && strncasecmp(name, "include", strlen("include")) != 0)
		return false;
	/* With no line at all, the program would use its default. */
	if (!line->value->first && layout != usual)
		return append_entry(out, name, &(struct node){ .kind = NODE_SCALAR, .text = "" },
				    layout);
	NODE_EACH (item, line->value)
		if (!append_entry(out, name, item, layout))
			return false;
	return true;
}

/* For a name that came from no such file: words only if no other name has PostgreSQL's style. */
static struct layout usual_layout(const struct configuration *configuration)
{
	struct layout usual = { .has_equals = true };

	for (size_t i = 0; i < configuration->count; i++) {
		const struct layout *layout = &configuration->settings[i].layout;

		if (layout_is_of(layout, "conf") && !layout->is_words)
			return (struct layout){ .has_equals = true };
		if (layout_is_of(layout, "conf"))
			usual = (struct layout){ .is_words = true };
	}
	return usual;
}

static bool is_block(const char *name, const struct node *map)
{
	(void)map;
	return conf_starts_block(name) && conf_are_words(name);
}

const char *conf_write_settings(struct buffer *out, const struct configuration *configuration)
{
	struct lines lines = lines_by_section(configuration, is_block);
	struct layout usual = usual_layout(configuration);

	for (const struct line *line = lines.items; line < lines.items + lines.count; line++) {
		if (line->starts_section)
			buffer_printf(out, "%s%s\n", out->size ? "\n" : "",
				      written_name(line->section));
		if (line->name && !append_line(out, line, &usual))
			return scratch_printf(
				"conf has no way to write the name or the value of %s",
				line->setting->name);
	}
	return NULL;
}
