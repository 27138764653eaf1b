/* Reads TOML with toml++, and gives back the order and the spellings that its tree leaves out. */
#include "client/mbctl/formats/toml.h"

#include "client/mbctl/formats/toml_parser.h"
#include "client/mbctl/scratch.h"

#include <ctype.h>
#include <stdlib.h>

/* Of the string that starts here, with its quotes. */
static size_t string_size(const char *start)
{
	const char quotes[] = { *start, *start, *start, '\0' };
	size_t count = strncmp(start, quotes, 3) == 0 ? 3 : 1;
	const char *at = start + count;

	while (*at && strncmp(at, quotes, count) != 0)
		at += *start == '"' && at[0] == '\\' && at[1] ? 2 : 1;
	return (size_t)(at - start) + (count == 3 ? strspn(at, quotes) : strnlen(at, 1));
}

/* toml++ recurses for each part of a dotted key, with no limit. */
static bool has_short_keys(struct cursor cursor, struct remarks *remarks)
{
	for (int dots = 0; *cursor.at;) {
		char next = *cursor.at;

		dots = strchr("=,\n", next) ? 0 : dots + (next == '.');
		if (dots == SETTINGS_MOST_DEPTH) {
			remark_error(remarks, cursor.position, "nested more than %d deep", dots);
			return false;
		}
		cursor_take(&cursor, next == '"' || next == '\'' ? string_size(cursor.at)
				     : next == '#'		 ? strcspn(cursor.at, "\n")
						   : strcspn(cursor.at + 1, "=,\n.\"'#") + 1);
	}
	return true;
}

static int compare_positions(struct text_position a, struct text_position b)
{
	return a.line != b.line ? (a.line > b.line) - (a.line < b.line)
				: (a.column > b.column) - (a.column < b.column);
}

static int by_position(const void *left, const void *right)
{
	return compare_positions((*(struct node *const *)left)->position,
				 (*(struct node *const *)right)->position);
}

/* Puts each map in the order of the file, and lists the values that are not strings. */
static void arrange(struct node *parent, struct buffer *unquoted)
{
	if (parent->kind == NODE_MAP) {
		struct node **members = node_sorted(parent, strcmp), **tail = &parent->first;

		qsort(members, node_count(parent), sizeof(struct node *), by_position);
		while ((*tail = *members++))
			tail = &(*tail)->next;
	}
	for (struct node *child = parent->first; child; child = child->next) {
		if (child->kind != NODE_SCALAR)
			arrange(child, unquoted);
		else if (child->is_literal || !child->text)
			buffer_append(unquoted, &child, sizeof(struct node *));
	}
}

/* Of a number, a date or a time. A space may stand between the last two. */
static size_t token_size(const char *start)
{
	size_t size = strcspn(start, " \t\n,]}#");

	if (start[size] == ' ' && isdigit((unsigned char)start[size + 1]))
		size += 1 + token_size(start + size + 1);
	return size;
}

static const char *as_json_number(const char *written)
{
	struct buffer number = { 0 };

	for (const char *at = written + (*written == '+'); *at; at++)
		if (*at != '_')
			buffer_append_char(&number, *at);
	return scratch_take(&number);
}

static void spell(struct node *value, const char *written)
{
	if (!value->text) {
		value->is_literal = value->is_literal && !strchr(written, 'n');
		value->text = value->is_literal ? as_json_number(written) : written;
	}
	if (!value->is_literal || strcmp(value->text, written) != 0)
		value->written = written;
}

struct node *toml_read_settings(struct span text, struct remarks *remarks)
{
	CLEANUP(buffer_deinit) struct buffer unquoted = { 0 };
	struct cursor cursor = cursor_start(text);

	/* toml++ would pass over a second byte-order mark, and count its columns without it. */
	while (strncmp(cursor.at, "\xef\xbb\xbf", 3) == 0)
		cursor.at += 3;

	struct node *root =
		has_short_keys(cursor, remarks) ? toml_parse(span_of(cursor.at), remarks) : NULL;

	if (!root)
		return NULL;
	arrange(root, &unquoted);

	struct node **values = (void *)unquoted.data;
	size_t count = unquoted.size / sizeof(struct node *);

	if (count > 0)
		qsort(values, count, sizeof(struct node *), by_position);
	for (size_t i = 0; i < count; i++) {
		uint32_t character;

		while (*cursor.at && compare_positions(cursor.position, values[i]->position) < 0)
			cursor_take(&cursor,
				    text_decode((struct span){ cursor.at, strnlen(cursor.at, 4) },
						&character));
		spell(values[i], scratch_copy((struct span){ cursor.at, token_size(cursor.at) }));
	}
	return root;
}

const struct node *toml_parse_value(const char *text)
{
	struct remarks remarks = { 0 };

	return node_first(toml_read_settings(span_of(scratch_printf("a = %s", text)), &remarks));
}

bool toml_reads_as(const char *spelling, const struct node *value)
{
	if (!*spelling || spelling[strspn(spelling, "0123456789abcdefABCDEFilnorstuxzTZ_+-:. ")])
		return false;

	void *mark = scratch_mark();
	const struct node *read = toml_parse_value(spelling);
	bool same = read && strcmp(read->text, value->text) == 0;

	scratch_release(mark);
	return same;
}

static bool has_base(const char *number)
{
	return number[0] == '0' && number[1] && strchr("xXob", number[1]);
}

/* 0X stands for hex digits in upper case. */
const char *toml_number_shape(const char *written)
{
	char *shape = scratch_copy(span_of(written));
	bool is_decimal = !has_base(written);

	if (!is_decimal && strpbrk(written, "ABCDEF"))
		shape[1] = 'X';
	for (char *at = shape + (is_decimal ? 0 : 2); *at; at++)
		if (is_decimal ? isdigit((unsigned char)*at) : *at != '_')
			*at = '#';
	return shape;
}

const char *toml_number_in_shape(const char *text, const char *shape)
{
	char *number = scratch_copy(span_of(shape));
	const char *numerals = shape[1] == 'X' ? "0123456789ABCDEF" : "0123456789abcdef";
	unsigned base = shape[1] == 'b' ? 2 : shape[1] == 'o' ? 8 : 16;
	unsigned long long rest = strtoull(text, NULL, 10);

	if (!has_base(shape)) {
		for (char *at = number;
		     (at = strchr(at, '#')) && (text = strpbrk(text, "0123456789"));)
			*at = *text++;
		return number;
	}
	number[1] = (char)tolower((unsigned char)number[1]);
	for (char *at; (at = strrchr(number, '#')); rest /= base)
		*at = numerals[rest % base];
	return number;
}
