/*
 * Writes INI files. The format has no escapes, so each line is read back, and what no spelling
 * carries is refused.
 */
#include "client/mbctl/formats/ini.h"
#include "client/mbctl/formats/json.h"
#include "client/mbctl/scratch.h"

#include <stdlib.h>

struct line {
	const char *section; /* NULL above the first */
	const char *name;    /* NULL to give only the section */
	const struct node *value;
	const struct setting *setting;
	size_t order, section_order;
};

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

static bool append_entry(struct buffer *out, const char *name, const struct node *value,
			 bool in_quotes)
{
	const char *text = node_flat_text(value);
	const char *spellings[] = {
		value->kind == NODE_NULL ? scratch_printf("%s\n", name) : "",
		in_quotes ? scratch_printf("%s = \"%s\"\n", name, text) : "",
		scratch_printf("%s =%s%s\n", name, *text && *text != '\n' ? " " : "",
			       indented(text)),
		scratch_printf("%s = \"%s\"\n", name, text),
		scratch_printf("%s = '%s'\n", name, text),
	};

	for (size_t i = 0; i < COUNT_OF(spellings); i++) {
		const struct node *read = read_back(spellings[i]);

		if (read && read->kind != NODE_MAP && strcmp(read->name, name) == 0 &&
		    strcmp(node_flat_text(read), text) == 0) {
			buffer_append_string(out, spellings[i]);
			return true;
		}
	}
	return false;
}

static bool append_line(struct buffer *out, const struct line *line)
{
	if (!line->name)
		return true;
	if (!line->setting->layout.is_repeated || line->value->kind != NODE_LIST ||
	    !line->value->first)
		return append_entry(out, line->name, line->value, line->setting->layout.is_quoted);
	NODE_EACH (item, line->value)
		if (!append_entry(out, line->name, item, false))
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

static void add_line(struct buffer *lines, struct line line)
{
	line.order = lines->size;
	buffer_append(lines, &line, sizeof(line));
}

/* Whether a section can stand for the map, and be read back as a map of the same texts. */
static bool fits_section(const struct node *map)
{
	CLEANUP(buffer_deinit) struct buffer trial = { 0 };

	NODE_EACH (member, map)
		if (node_first(member) || !append_entry(&trial, member->name, member, false))
			return false;
	return true;
}

static size_t section_size(const struct setting *setting)
{
	const char *name = setting->name, *section = setting->layout.section;
	size_t size = strcspn(name, ".");

	if (section && strncmp(name, section, strlen(section)) == 0 && name[strlen(section)] == '.')
		return strlen(section);
	return !setting->layout.is_flat && name[size] && name[size + 1] ? size : 0;
}

static void add_lines(struct buffer *lines, const struct setting *setting)
{
	struct line line = { .name = setting->name, .value = setting->value, .setting = setting };
	size_t size = section_size(setting);

	if (size > 0) {
		line.section = scratch_copy((struct span){ setting->name, size });
		line.name += size + 1;
	} else if (setting->value->kind == NODE_MAP && fits_section(setting->value)) {
		line.section = setting->name;
		line.name = NULL;
		NODE_EACH (member, setting->value)
			add_line(lines, (struct line){ line.section, member->name, member,
						       .setting = setting });
	}
	add_line(lines, line);
}

static int compare_sizes(size_t a, size_t b)
{
	return (a > b) - (a < b);
}

static int compare_sections(const struct line *a, const struct line *b)
{
	return a->section && b->section ? strcmp(a->section, b->section)
					: compare_sizes(a->section != NULL, b->section != NULL);
}

static int by_section(const void *left, const void *right)
{
	const struct line *a = left, *b = right;
	int order = compare_sections(a, b);

	return order ? order : compare_sizes(a->order, b->order);
}

static int by_section_order(const void *left, const void *right)
{
	const struct line *a = left, *b = right;
	int order = compare_sizes(a->section_order, b->section_order);

	return order ? order : compare_sizes(a->order, b->order);
}

/* Each section's lines together, and the sections in the order of their first lines. */
static void group(struct line *lines, size_t count)
{
	if (count == 0)
		return;
	qsort(lines, count, sizeof(*lines), by_section);
	for (size_t i = 0; i < count; i++) {
		if (i > 0 && compare_sections(&lines[i - 1], &lines[i]) == 0)
			lines[i].section_order = lines[i - 1].section_order;
		else if (lines[i].section)
			lines[i].section_order = lines[i].order + 1;
	}
	qsort(lines, count, sizeof(*lines), by_section_order);
}

const char *ini_write_settings(struct buffer *out, const struct configuration *configuration)
{
	CLEANUP(buffer_deinit) struct buffer all = { 0 };

	for (size_t i = 0; i < configuration->count; i++)
		add_lines(&all, &configuration->settings[i]);

	struct line *lines = (void *)all.data;
	size_t count = all.size / sizeof(*lines);

	group(lines, count);
	for (size_t i = 0; i < count; i++) {
		bool starts =
			lines[i].section && (i == 0 || compare_sections(&lines[i - 1], &lines[i]));

		if ((starts && !append_section(out, lines[i].section)) ||
		    !append_line(out, &lines[i]))
			return scratch_printf("INI has no way to write the name or the value of %s",
					      lines[i].setting->name);
	}
	return NULL;
}
