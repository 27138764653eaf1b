/* Appends RESP values to a buffer. */
#include "protocol/resp.h"

#include "protocol/text.h"

static void end_line(struct buffer *out)
{
	buffer_append(out, "\r\n", 2);
}

static void header(struct buffer *out, char kind, uint64_t number)
{
	buffer_append_char(out, kind);
	text_append_number(out, number);
	end_line(out);
}

void resp_ok(struct buffer *out)
{
	buffer_append_string(out, "+OK\r\n");
}

void resp_simple(struct buffer *out, const char *word)
{
	buffer_printf(out, "+%s\r\n", word);
}

void resp_error(struct buffer *out, enum status status, const char *sentence)
{
	buffer_append_char(out, '-');
	buffer_append_string(out, status_name(status));
	buffer_append_char(out, ' ');
	text_append_printable(out, span_of(sentence));
	end_line(out);
}

void resp_number(struct buffer *out, uint64_t number)
{
	header(out, ':', number);
}

void resp_bulk(struct buffer *out, struct span bytes)
{
	header(out, '$', bytes.size);
	buffer_reserve(out, bytes.size + 2); /* or the line end would double a large buffer */
	buffer_append(out, bytes.data, bytes.size);
	end_line(out);
}

void resp_hex(struct buffer *out, struct span bytes)
{
	header(out, '$', bytes.size * 2);
	text_append_hex(out, bytes);
	end_line(out);
}

void resp_string(struct buffer *out, const char *text)
{
	resp_bulk(out, span_of(text));
}

void resp_null(struct buffer *out, int version)
{
	buffer_append_string(out, version == 3 ? "_\r\n" : "$-1\r\n");
}

void resp_array(struct buffer *out, size_t count)
{
	header(out, '*', count);
}

void resp_map(struct buffer *out, int version, size_t pairs)
{
	header(out, version == 3 ? '%' : '*', version == 3 ? pairs : pairs * 2);
}

void resp_wrap_array(struct buffer *out, size_t start, size_t count)
{
	char line[32];
	size_t end = out->size;

	resp_array(out, count);
	if (out->failed)
		return;

	size_t size = out->size - end;

	memcpy(line, out->data + end, size);
	memmove(out->data + start + size, out->data + start, end - start);
	memcpy(out->data + start, line, size);
}
