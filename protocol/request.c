/* Parses a request from input that may arrive a piece at a time. */
#include "protocol/request.h"

#include "protocol/text.h"

enum {
	MOST_DIGITS = 18,
	LEAST_WORD_BYTES = 6, /* "$0\r\n\r\n" */
	KEPT_CAPACITY = 4096,
};

static enum request_state malformed(struct request *request, const char *problem)
{
	request->problem = problem;
	return REQUEST_MALFORMED;
}

/* Reads a line like "$12\r\n" at `*at`, and moves past it. */
static enum request_state parse_header(struct request *request, struct span input, size_t *at,
				       char kind, size_t *number)
{
	size_t first = *at + 1, end = first;

	if (*at == input.size)
		return REQUEST_INCOMPLETE;
	if (input.data[*at] != kind)
		return malformed(request, "expected a bulk string");
	for (*number = 0; end < input.size && input.data[end] >= '0' && input.data[end] <= '9';
	     end++) {
		if (end - first == MOST_DIGITS)
			return malformed(request, "a length has too many digits");
		*number = *number * 10 + (size_t)(input.data[end] - '0');
	}
	if (end < input.size && (end == first || input.data[end] != '\r'))
		return malformed(request, "a length is not a number");
	if (end + 2 > input.size)
		return REQUEST_INCOMPLETE;
	if (input.data[end + 1] != '\n')
		return malformed(request, "a length is not followed by CR LF");
	*at = end + 2;
	return REQUEST_READY;
}

static void add_word(struct request *request, const char *data, size_t size)
{
	buffer_append(&request->words, &(struct span){ data, size }, sizeof(struct span));
}

static const char *after_line(const char *text)
{
	while (*text++ != '\n')
		;
	return text;
}

/* The sizes are known, and so each word is found from the one before. */
static void locate_words(struct request *request, struct span input)
{
	struct span *words = (struct span *)(void *)request->words.data;
	const char *next = after_line(input.data);

	for (size_t i = 0; i < request->expected; i++) {
		words[i].data = after_line(next);
		next = words[i].data + words[i].size + 2;
	}
}

static enum request_state parse_array(struct request *request, struct span input, size_t most_bytes)
{
	enum request_state state = REQUEST_READY;

	if (request->size == 0)
		state = parse_header(request, input, &request->size, '*', &request->expected);
	if (state == REQUEST_READY && request->expected > most_bytes / LEAST_WORD_BYTES)
		return REQUEST_TOO_LARGE;
	while (state == REQUEST_READY && request_count(request) < request->expected) {
		size_t at = request->size, size = 0;

		state = parse_header(request, input, &at, '$', &size);
		if (state != REQUEST_READY)
			return state;
		if (at + size + 2 > most_bytes || request->words.failed)
			return REQUEST_TOO_LARGE;
		if (at + size + 2 > input.size)
			return REQUEST_INCOMPLETE;
		if (input.data[at + size] != '\r' || input.data[at + size + 1] != '\n')
			return malformed(request, "a bulk string is longer than it says");
		add_word(request, NULL, size);
		request->size = at + size + 2;
	}
	if (state == REQUEST_READY)
		locate_words(request, input);
	return state;
}

static bool is_blank(char byte)
{
	return byte == ' ' || byte == '\t' || byte == '\r';
}

/* What follows a backslash between double quotes. */
static char take_escape(struct span *rest)
{
	static const char letters[] = "nrtba", meanings[] = "\n\r\t\b\a";
	char byte = *span_take(rest, 1).data;
	const char *letter = byte ? strchr(letters, byte) : NULL;

	if (letter)
		return meanings[letter - letters];
	if (byte != 'x' || rest->size < 2 || ascii_hex_value(rest->data[0]) < 0 ||
	    ascii_hex_value(rest->data[1]) < 0)
		return byte;

	const char *pair = span_take(rest, 2).data;

	return (char)(ascii_hex_value(pair[0]) * 16 + ascii_hex_value(pair[1]));
}

/* False unless the closing quote is there, and ends the word. */
static bool take_quoted(struct span *rest, char quote, struct buffer *text)
{
	while (rest->size > 0) {
		char byte = *span_take(rest, 1).data;

		if (byte == quote)
			return rest->size == 0 || is_blank(*rest->data);
		if (byte == '\\' && rest->size > 0 && (quote == '"' || *rest->data == quote))
			byte = take_escape(rest);
		buffer_append_char(text, byte);
	}
	return false;
}

static bool take_word(struct span *rest, struct buffer *text)
{
	while (rest->size > 0 && !is_blank(*rest->data)) {
		char byte = *span_take(rest, 1).data;

		if (byte == '"' || byte == '\'')
			return take_quoted(rest, byte, text);
		buffer_append_char(text, byte);
	}
	return true;
}

static enum request_state split_line(struct request *request, struct span rest)
{
	struct buffer *text = &request->text;

	/* With room for the whole line, the text does not move under its words. */
	text->secret = true;
	if (!buffer_reserve(text, rest.size))
		return REQUEST_TOO_LARGE;
	while (rest.size > 0) {
		size_t start = text->size;

		if (is_blank(*rest.data))
			span_take(&rest, 1);
		else if (take_word(&rest, text))
			add_word(request, text->data + start, text->size - start);
		else
			return malformed(request, "unbalanced quotes in request");
	}
	return REQUEST_READY;
}

static enum request_state parse_line(struct request *request, struct span input, size_t most_bytes)
{
	const char *end = memchr(input.data + request->size, '\n', input.size - request->size);

	request->size = end ? (size_t)(end + 1 - input.data) : input.size;
	if (request->size > most_bytes)
		return REQUEST_TOO_LARGE;
	if (request->size > REQUEST_MOST_LINE)
		return malformed(request, "a request on one line is limited to 64 KiB");
	if (!end)
		return REQUEST_INCOMPLETE;
	return split_line(request, (struct span){ input.data, request->size - 1 });
}

enum request_state request_parse(struct request *request, struct span input, size_t most_bytes)
{
	if (input.size == 0)
		return REQUEST_INCOMPLETE;
	return (input.data[0] == '*' ? parse_array : parse_line)(request, input, most_bytes);
}

void request_reset(struct request *request)
{
	request->size = request->expected = request->words.size = 0;
	if (request->words.capacity > KEPT_CAPACITY)
		buffer_deinit(&request->words);
	if (request->text.data)
		buffer_deinit(&request->text);
}

void request_deinit(struct request *request)
{
	buffer_deinit(&request->words);
	buffer_deinit(&request->text);
}
