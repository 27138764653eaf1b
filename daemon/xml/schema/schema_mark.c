/* The comment in MBSchema.xml that says which save it is. */
#include "daemon/xml/schema/schema_mark.h"

#include "daemon/xml/parser.h"
#include "protocol/text.h"

#define MARK_START "<!-- metabased saved this schema at change "
#define MARK_END ". Keep this line: edits are compared with that save. -->"

/* The digits of the mark. Their data is NULL if there is none. */
static struct span find_number(struct span text)
{
	const char *mark = memmem(text.data, text.size, MARK_START, strlen(MARK_START));
	struct span number = { mark ? mark + strlen(MARK_START) : NULL, 0 };

	while (mark && span_end(number) < span_end(text) && *span_end(number) >= '0' &&
	       *span_end(number) <= '9')
		number.size++;
	return number;
}

uint64_t schema_mark_read(struct span bytes)
{
	CLEANUP(decoded_deinit) struct decoded decoded = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	uint64_t number = 0;

	return encoding_decode(bytes, &decoded, &problems) &&
			       text_to_number(find_number(decoded.text), &number)
		       ? number
		       : 0;
}

void schema_mark_write(struct buffer *bytes, uint64_t number)
{
	CLEANUP(decoded_deinit) struct decoded decoded = { 0 };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	struct buffer marked = { 0 };

	if (!encoding_decode(buffer_span(bytes), &decoded, &problems))
		return;

	struct span text = decoded.text, old = find_number(text);
	const char *line_end = encoding_line_end(text);

	buffer_append(&marked, text.data, old.data ? (size_t)(old.data - text.data) : text.size);
	if (!old.data)
		buffer_printf(&marked, "%s" MARK_START,
			      text.size > 0 && span_end(text)[-1] != '\n' ? line_end : "");
	text_append_number(&marked, number);
	if (old.data)
		buffer_append(&marked, span_end(old), (size_t)(span_end(text) - span_end(old)));
	else
		buffer_printf(&marked, MARK_END "%s", line_end);
	encoding_encode(&decoded.encoding, &marked, 0);
	buffer_deinit(bytes);
	*bytes = marked;
}
