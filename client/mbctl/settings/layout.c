/* The text has a line for each field that is set: `quoted` for a flag, `section=a.b` for a text. */
#include "client/mbctl/settings/layout.h"

#include "client/mbctl/scratch.h"

#include <stddef.h>

/* The words are stored, so they cannot change. A text must have no line end. */
static const struct field {
	const char *word;
	size_t offset;
	bool is_text;
} fields[] = {
	{ "format", offsetof(struct layout, format), true },
	{ "untyped", offsetof(struct layout, is_untyped), false },
	{ "section", offsetof(struct layout, section), true },
	{ "repeated", offsetof(struct layout, is_repeated), false },
	{ "quoted", offsetof(struct layout, is_quoted), false },
	{ "single", offsetof(struct layout, in_single_quotes), false },
	{ "equals", offsetof(struct layout, has_equals), false },
	{ "words", offsetof(struct layout, is_words), false },
	{ "keys", offsetof(struct layout, bare_keys), true },
};

static void *field_in(const struct layout *layout, const struct field *field)
{
	return (char *)layout + field->offset;
}

static void parse_line(struct span line, struct layout *layout)
{
	struct span word = span_take(&line, strcspn(line.data, "=\n"));

	for (const struct field *field = fields; field < fields + COUNT_OF(fields); field++) {
		if (!span_equal(word, span_of(field->word)))
			continue;
		if (!field->is_text)
			*(bool *)field_in(layout, field) = true;
		else if (line.size > 0)
			*(const char **)field_in(layout, field) =
				scratch_copy((struct span){ line.data + 1, line.size - 1 });
	}
}

struct layout layout_parse(const char *text)
{
	struct layout layout = { 0 };

	while (*text) {
		size_t size = strcspn(text, "\n");

		parse_line((struct span){ text, size }, &layout);
		text += size + (text[size] != '\0');
	}
	return layout;
}

const char *layout_text(const struct layout *layout)
{
	struct buffer text = { 0 };

	for (const struct field *field = fields; field < fields + COUNT_OF(fields); field++) {
		const char *value = field->is_text ? *(const char **)field_in(layout, field) : NULL;

		if (field->is_text ? !value : !*(bool *)field_in(layout, field))
			continue;
		buffer_printf(&text, "%s%s", text.size ? "\n" : "", field->word);
		if (value)
			buffer_printf(&text, "=%s", value);
	}
	return scratch_take(&text);
}

bool layout_equal(const struct layout *a, const struct layout *b)
{
	void *mark = scratch_mark();
	bool is_equal = a->is_flat == b->is_flat && strcmp(layout_text(a), layout_text(b)) == 0;

	scratch_release(mark);
	return is_equal;
}

const char *layout_from_description(const char *description)
{
	static const char section_words[] = "In the section [";
	const char *start = strstr(description, section_words), *end = strrchr(description, ']');
	struct layout layout = { .is_repeated = strstr(description, "A line for each item."),
				 .is_quoted = strstr(description, "Written in quotes.") };

	if (start && end > start) {
		start += strlen(section_words);
		layout.section = scratch_copy((struct span){ start, (size_t)(end - start) });
	}
	return layout_text(&layout);
}
