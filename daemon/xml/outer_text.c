/* Cuts a file off after IIS_Global, and closes the elements that are open there. */
#include "daemon/xml/outer_text.h"

#include "daemon/xml/scan.h"

static bool is_before_global(void *file, const struct element *element)
{
	return element->kind != ELEMENT_GLOBAL ||
	       xml_fail(file, element->start_tag.data, "the rest is not needed");
}

static void append_end_tag(struct span start_tag, const char *line_end, struct buffer *out)
{
	const char *name = start_tag.data + strlen("<");

	buffer_printf(out, "</%.*s>%s", (int)strcspn(name, " \t\r\n>"), name, line_end);
}

bool document_envelope(struct span start, struct buffer *out)
{
	CLEANUP(problems_deinit) struct problems ignored = { 0 };
	CLEANUP(outline_deinit) struct outline outline = { 0 };
	CLEANUP(xml_close) struct xml_file file;
	size_t size = out->size;

	/* This fails if `start` ends in half a character, and the text before that will do. */
	xml_open(&file, start, &widest_limits, &ignored);
	scan_file(&file, &widest_limits, is_before_global, &file, &outline);
	if (!outline.global.size)
		return false;

	struct span head = span_between(file.decoded.text.data, span_end(outline.global));
	const char *line_end = memchr(head.data, '\r', head.size) ? "\r\n" : "\n";

	buffer_append(out, head.data, head.size);
	buffer_append_string(out, line_end);
	append_end_tag(outline.list_start, line_end, out);
	append_end_tag(outline.root_start, line_end, out);
	encoding_encode(&file.decoded.encoding, out, size);
	return true;
}
