/* Finds each setting's section, and brings a section's lines together. */
#include "client/mbctl/formats/sections.h"

#include "client/mbctl/scratch.h"

#include <stdlib.h>

static void add_line(struct buffer *lines, struct line line)
{
	line.order = lines->size;
	buffer_append(lines, &line, sizeof(line));
}

static size_t section_size(const struct setting *setting)
{
	const char *name = setting->name, *section = setting->layout.section;
	size_t size = strcspn(name, ".");

	if (section && strncmp(name, section, strlen(section)) == 0 && name[strlen(section)] == '.')
		return strlen(section);
	return !setting->layout.is_flat && name[size] && name[size + 1] ? size : 0;
}

static void add_lines(struct buffer *lines, const struct setting *setting, section_test *is_section)
{
	struct line line = { .name = setting->name, .value = setting->value, .setting = setting };
	size_t size = section_size(setting);
	const char *section = scratch_copy((struct span){ setting->name, size });

	if (size > 0 && is_section(section, NULL)) {
		line.section = section;
		line.name += size + 1;
	} else if (setting->value->kind == NODE_MAP && is_section(setting->name, setting->value)) {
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

static void group(struct line *lines, size_t count)
{
	if (count == 0)
		return;
	qsort(lines, count, sizeof(*lines), by_section);
	for (size_t i = 0; i < count; i++) {
		lines[i].starts_section =
			lines[i].section && (i == 0 || compare_sections(&lines[i - 1], &lines[i]));
		if (lines[i].starts_section)
			lines[i].section_order = lines[i].order + 1;
		else if (i > 0)
			lines[i].section_order = lines[i - 1].section_order;
	}
	qsort(lines, count, sizeof(*lines), by_section_order);
}

struct lines lines_by_section(const struct configuration *configuration, section_test *is_section)
{
	struct buffer all = { 0 };

	for (size_t i = 0; i < configuration->count; i++)
		add_lines(&all, &configuration->settings[i], is_section);

	size_t count = all.size / sizeof(struct line);
	struct line *lines = (void *)scratch_take(&all);

	group(lines, count);
	return (struct lines){ lines, count };
}
