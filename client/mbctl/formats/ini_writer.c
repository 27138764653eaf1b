/*
 * Writes INI files. The format has no escapes, so each line is read back, and what no spelling
 * carries is refused.
 */
#include "client/mbctl/formats/ini.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/formats/sections.h"
#include "client/mbctl/scratch.h"

/* The one thing that `text` holds, if something that follows it is still read by itself. */
static const struct node *read_back(const char *text)
{
	struct remarks remarks = { 0 };
	const struct node *root =
		ini_read_settings(span_of(scratch_printf("%s[]\n", text)), &remarks);

	return !remarks.errors && node_count(root) == 2 && !strstr(text, NODE_NUL) ? root->first
										   : NULL;
}

static const char *indented(const char *text)
{
	struct buffer lines = { 0 };

	for (const char *at = text; *at; at++) {
		buffer_append_char(&lines, *at);
		if (at[0] == '\n' && at[1] != '\n')
			buffer_append_string(&lines, "    ");
	}
	return scratch_take(&lines);
}

static bool reads_as(const char *entry, const char *name, const char *text)
{
	const struct node *read = read_back(entry);

	return read && read->kind != NODE_MAP && strcmp(read->name, name) == 0 &&
	       strcmp(node_flat_text(read), text) == 0;
}

static bool append_entry(struct buffer *out, const char *name, const struct node *value,
			 const struct layout *usual)
{
	struct layout layout = layout_for(*usual, value, "ini");
	bool is_own = layout_is_of(&layout, "ini");
	const char *text = is_own ? node_written_text(value) : node_flat_text(value);
	bool in_quotes =
		layout.is_quoted && (is_own || !layout.format) &&
		(*text || !layout.is_repeated || node_has_style(value, "ini", STYLE_DOUBLE));
	char quote = layout.in_single_quotes ? '\'' : '"';
	const char *spellings[] = {
		value->kind == NODE_NULL ? scratch_printf("%s\n", name) : "",
		in_quotes ? scratch_printf("%s = %c%s%c\n", name, quote, text, quote) : "",
		scratch_printf("%s =%s%s\n", name, *text && *text != '\n' ? " " : "",
			       indented(text)),
		scratch_printf("%s = \"%s\"\n", name, text),
		scratch_printf("%s = '%s'\n", name, text),
	};

	for (size_t i = 0; i < COUNT_OF(spellings); i++) {
		if (reads_as(spellings[i], name, text)) {
			buffer_append_string(out, spellings[i]);
			return true;
		}
	}
	return false;
}

static bool append_line(struct buffer *out, const struct line *line)
{
	struct layout layout = line->setting->layout;

	/* As in systemd, an empty value clears a list. */
	if (layout_is_of(&layout, "ini") && line->value->kind == NODE_LIST && !line->value->first)
		return append_entry(out, line->name,
				    &(struct node){ .kind = NODE_SCALAR, .text = "" },
				    &(struct layout){ 0 });
	/* An override may have repeated a name that its base gave once. */
	layout.is_repeated = line->value->kind == NODE_LIST && line->value->first &&
			     (layout.is_repeated || layout_is_of(&layout, "ini"));
	if (!layout.is_repeated)
		return append_entry(out, line->name, line->value, &layout);
	NODE_EACH (item, line->value)
		if (!append_entry(out, line->name, item, &layout))
			return false;
	return true;
}

static bool append_section(struct buffer *out, const char *name)
{
	const char *text = scratch_printf("[%s]\n", name);
	const struct node *read = read_back(text);

	buffer_printf(out, "%s%s", out->size > 0 ? "\n" : "", text);
	return read && read->kind == NODE_MAP && strcmp(read->name, name) == 0;
}

/* Whether a section can stand for the map, and be read back as a map of the same texts. */
static bool fits_section(const char *name, const struct node *map)
{
	CLEANUP(buffer_deinit) struct buffer trial = { 0 };

	(void)name;
	NODE_EACH (member, map)
		if (node_first(member) ||
		    !append_entry(&trial, member->name, member, &(struct layout){ 0 }))
			return false;
	return true;
}

const char *ini_write_settings(struct buffer *out, const struct configuration *configuration)
{
	struct lines lines = lines_by_section(configuration, fits_section);

	for (const struct line *line = lines.items; line < lines.items + lines.count; line++)
		if ((line->starts_section && !append_section(out, line->section)) ||
		    (line->name && !append_line(out, line)))
			return scratch_printf("INI has no way to write the name or the value of %s",
					      line->setting->name);
	return NULL;
}
