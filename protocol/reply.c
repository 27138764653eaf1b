/* Checks replies as they arrive, and lays them out as trees. */
#include "protocol/reply.h"

#include "protocol/text.h"

enum {
	LONGEST_NUMBER_LINE = 23
};

/* One part of a reply, without the parts inside it. */
struct token {
	struct reply part; /* a string still points into the input */
	size_t size;
	const char *fault;
};

static enum reply_progress refuse(const char **fault, const char *reason)
{
	*fault = reason;
	return REPLY_BAD;
}

static bool has_text(const struct reply *part)
{
	return part->type == REPLY_STRING || part->type == REPLY_ERROR;
}

static uint32_t parts_inside(const struct reply *part)
{
	if (part->type == REPLY_MAP)
		return part->size * 2;
	return part->type == REPLY_ARRAY ? part->size : 0;
}

/* `line` gets what stands between the type byte and the line end. */
static enum reply_progress read_line(struct span input, struct token *token, struct span *line)
{
	bool is_text = input.data[0] == '+' || input.data[0] == '-';
	size_t most = is_text ? REPLY_MOST_LINE : LONGEST_NUMBER_LINE;
	const char *end = memchr(input.data, '\n', input.size < most ? input.size : most);

	if (!end && input.size < most)
		return REPLY_PARTIAL;
	if (!end)
		return refuse(&token->fault, is_text ? "a line of over 1 MiB" : "a bad number");
	token->size = (size_t)(end - input.data) + 1;
	if (memchr(input.data, '\r', token->size) != end - 1)
		return refuse(&token->fault, "a bad line end");
	*line = (struct span){ input.data + 1, token->size - 3 };
	return REPLY_WHOLE;
}

static enum reply_progress read_bulk(struct span input, uint64_t size, struct token *token)
{
	if (size > REPLY_MOST_BYTES)
		return refuse(&token->fault, "a string of over 1 GiB");
	token->part =
		(struct reply){ REPLY_STRING, (uint32_t)size, .string = input.data + token->size };
	token->size += (size_t)size + 2;
	if (input.size < token->size)
		return REPLY_PARTIAL;
	if (memcmp(input.data + token->size - 2, "\r\n", 2) != 0)
		return refuse(&token->fault, "a string that is longer than it says");
	return REPLY_WHOLE;
}

static enum reply_progress read_counted(struct span input, struct span line, struct token *token)
{
	char kind = input.data[0];
	uint64_t number;

	if (!text_to_number(line, &number))
		return refuse(&token->fault, "a bad number");
	if (kind == '$')
		return read_bulk(input, number, token);
	if (kind == ':')
		token->part = (struct reply){ REPLY_NUMBER, .number = number };
	else if (number > REPLY_MOST_PARTS)
		return refuse(&token->fault, "over 67108864 parts");
	else
		token->part = (struct reply){ .type = kind == '*' ? REPLY_ARRAY : REPLY_MAP,
					      .size = (uint32_t)number };
	return REPLY_WHOLE;
}

static enum reply_progress read_token(struct span input, struct token *token)
{
	static const char kinds[] = { '$', ':', '*', '%', '_', '+', '-' };
	struct span line;

	*token = (struct token){ 0 };
	if (input.size == 0)
		return REPLY_PARTIAL;

	char kind = input.data[0];

	if (!memchr(kinds, kind, sizeof(kinds)))
		return refuse(&token->fault, "an unknown type");

	enum reply_progress progress = read_line(input, token, &line);

	if (progress != REPLY_WHOLE)
		return progress;
	if (kind == '+' || kind == '-') {
		token->part = (struct reply){ kind == '+' ? REPLY_STRING : REPLY_ERROR,
					      (uint32_t)line.size, .string = line.data };
		return REPLY_WHOLE;
	}
	if (kind == '_')
		return line.size == 0 ? REPLY_WHOLE : refuse(&token->fault, "a bad null");
	if (kind == '$' && span_equal(line, span_of("-1")))
		return REPLY_WHOLE;
	return read_counted(input, line, token);
}

/* Counts a part, and opens or closes the arrays and maps around it. */
static enum reply_progress place(struct reply_scan *scan, const struct reply *part)
{
	if (++scan->parts > REPLY_MOST_PARTS)
		return refuse(&scan->fault, "over 67108864 parts");
	if (has_text(part))
		scan->text_bytes += part->size + 1;
	if (scan->depth > 0) {
		bool is_name = scan->open[scan->depth - 1].left-- % 2 == 0;

		if (scan->open[scan->depth - 1].is_map && is_name && part->type != REPLY_STRING)
			return refuse(&scan->fault, "a name in a map that is not a string");
	}
	if (parts_inside(part) > 0) {
		if (scan->depth == REPLY_MOST_DEPTH)
			return refuse(&scan->fault, "over 16 levels");
		scan->open[scan->depth].left = parts_inside(part);
		scan->open[scan->depth++].is_map = part->type == REPLY_MAP;
	}
	while (scan->depth > 0 && scan->open[scan->depth - 1].left == 0)
		scan->depth--;
	return scan->depth == 0 ? REPLY_WHOLE : REPLY_PARTIAL;
}

enum reply_progress reply_scan(struct reply_scan *scan, struct span input)
{
	for (;;) {
		struct span rest = { input.data + scan->size, input.size - scan->size };
		struct token token;
		enum reply_progress progress = read_token(rest, &token);

		if (progress == REPLY_BAD)
			return refuse(&scan->fault, token.fault);
		if (scan->size + token.size > REPLY_MOST_BYTES)
			return refuse(&scan->fault, "over 1 GiB");
		if (progress == REPLY_PARTIAL)
			return progress;
		scan->size += token.size;
		progress = place(scan, &token.part);
		if (progress != REPLY_PARTIAL)
			return progress;
	}
}

size_t reply_tree_size(const struct reply_scan *scan)
{
	return scan->parts * sizeof(struct reply) + scan->text_bytes;
}

struct builder {
	struct span input;
	struct reply *parts;
	char *text;
};

static void build(struct builder *builder, struct reply *part)
{
	struct token token;

	read_token(builder->input, &token);
	builder->input.data += token.size;
	builder->input.size -= token.size;
	*part = token.part;
	if (has_text(part)) {
		part->string = memcpy(builder->text, part->string, part->size);
		builder->text += part->size;
		*builder->text++ = '\0';
	} else if (parts_inside(part) > 0) {
		struct reply *items = builder->parts;

		part->items = items;
		builder->parts += parts_inside(part);
		for (size_t i = 0; i < parts_inside(part); i++)
			build(builder, &items[i]);
	}
}

void reply_build(const struct reply_scan *scan, const char *input, struct reply *tree)
{
	struct builder builder = { { input, scan->size }, tree + 1, (char *)(tree + scan->parts) };

	build(&builder, tree);
}

const struct reply *reply_find(const struct reply *map, const char *name)
{
	for (size_t i = 0; reply_is(map, REPLY_MAP) && i < map->size; i++)
		if (span_equal(reply_span(&map->items[2 * i]), span_of(name)))
			return &map->items[2 * i + 1];
	return NULL;
}
