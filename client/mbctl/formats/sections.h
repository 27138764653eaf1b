/* Sorts settings into the sections of a format that has one level of them. */
#pragma once

#include "client/mbctl/formats/setting.h"

struct line {
	const char *section; /* NULL above the first */
	const char *name;    /* NULL to give only the section */
	const struct node *value;
	const struct setting *setting;
	bool starts_section;
	size_t order, section_order;
};

struct lines {
	const struct line *items;
	size_t count;
};

/* Whether the name can be a section. `map` is NULL, or a value that would be all of it. */
typedef bool section_test(const char *name, const struct node *map);

/* Each section's lines together, in the order of their first lines. In scratch memory. */
struct lines lines_by_section(const struct configuration *configuration, section_test *is_section);
