/* The files of page/, which are built into the program. */
#pragma once

struct page_file {
	const char *path, *type, *text;
};

/* The file with that path in a URL, or NULL. */
const struct page_file *page_find(const char *path);
