/* Reads postgresql.conf, redis.conf, sshd_config and their kin. No library reads all of them. */
#include "client/mbctl/formats/conf.h"

#include "client/mbctl/scratch.h"

#include <ctype.h>

#define DIGITS "0123456789"
#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

bool conf_is_token(const char *text)
{
	const char *number = text + (*text == '-' || *text == '+');
	const char *rest = number + strspn(number, DIGITS);

	/* PostgreSQL would take a.b for a name. */
	if (isalpha((unsigned char)*text) || *text == '_')
		return !text[strspn(text, LETTERS DIGITS "_-:/")];
	if (*rest == '.')
		return rest[1] && !rest[1 + strspn(rest + 1, DIGITS)];
	return rest > number && !rest[strspn(rest, LETTERS)];
}

bool conf_starts_block(const char *line)
{
	size_t word = strncasecmp(line, "Match", 5) == 0 ? 5
		      : strncmp(line, "Host", 4) == 0	 ? 4
							 : 0;

	return word > 0 && is_blank(line[word]) &&
	       !strchr("=#\n", line[word + strspn(line + word, " \t\f")]);
}

bool conf_is_single(const struct node *value)
{
	return value->kind == NODE_SCALAR && value->has_equals &&
	       (value->written ? *value->written == '\'' : conf_is_token(value->text));
}

static bool is_rest_empty(const char *at)
{
	return strchr("#\n", at[strspn(at, " \t\f")]);
}

/* Of the string in quotes that starts here, or 0 if the line ends first. */
static size_t string_size(const char *start)
{
	for (const char *at = start + 1; *at && *at != '\n'; at++) {
		if ((at[0] == '\\' && at[1] && at[1] != '\n') ||
		    (*start == '\'' && at[0] == '\'' && at[1] == '\''))
			at++;
		else if (*at == *start)
			return (size_t)(at + 1 - start);
	}
	return 0;
}

/*
 * Up to the line's end or its comment. Redis has no comments there, but has words that start with
 * #; since words are printed as they were written, only a # that stands alone is taken for one.
 */
static size_t words_size(const char *start, bool *are_closed)
{
	const char *at = start;

	*are_closed = true;
	while (*at && *at != '\n') {
		size_t string = *at == '"' || *at == '\'' ? string_size(at) : 1;

		if (at > start && is_blank(at[-1]) && *at == '#' && strchr(" \t#\n", at[1]))
			break;
		*are_closed &= string > 0;
		at += string ? string : 1;
	}
	return trim_blanks((struct span){ start, (size_t)(at - start) }).size;
}

bool conf_are_words(const char *text)
{
	bool are_closed;

	for (const char *at = text; *at; at++)
		if (iscntrl((unsigned char)*at) && *at != '\t')
			return false;
	return *text && !strchr(" \t=#", *text) && words_size(text, &are_closed) == strlen(text) &&
	       are_closed;
}

static const char *decode_octal(const char *at, struct buffer *text)
{
	unsigned byte = 0;

	for (int i = 0; i < 3 && *at >= '0' && *at <= '7'; i++)
		byte = byte * 8 + (unsigned)(*at++ - '0');
	node_append_text(text, (struct span){ &(char){ (char)byte }, 1 });
	return at;
}

/* As PostgreSQL does. */
static const char *decode_string(struct span string)
{
	static const char letters[] = "bfnrt", meanings[] = "\b\f\n\r\t";
	struct buffer text = { 0 };

	for (const char *at = string.data + 1; at < string.data + string.size - 1;) {
		const char *letter = *at == '\\' ? strchr(letters, at[1]) : NULL;

		if (at[0] == '\\' && at[1] >= '0' && at[1] <= '7') {
			at = decode_octal(at + 1, &text);
			continue;
		}
		at += *at == '\\' || *at == *string.data;
		buffer_append(&text, letter ? &meanings[letter - letters] : at, 1);
		at++;
	}
	return scratch_take(&text);
}

/* Redis and sshd agree on \" and \\, and on no other escape. A first quote would look kept. */
static bool has_common_escapes(struct span string)
{
	if (string.size > 2 && strchr("\"'", string.data[1 + (string.data[1] == '\\')]))
		return false;
	for (size_t i = 1; i < string.size - 1; i++)
		if (string.data[i] == *string.data ||
		    (string.data[i] == '\\' &&
		     (*string.data == '\'' || !strchr("\"\\", string.data[++i]))))
			return false;
	return true;
}

static bool is_utf8(const char *text)
{
	uint32_t character;
	size_t size = 1;

	for (struct span rest = span_of(text); rest.size > 0 && size > 0; span_take(&rest, size))
		size = text_decode(rest, &character);
	return size > 0;
}

/* A value that is one string in quotes, or NULL. */
static struct node *read_string(struct remarks *remarks, struct cursor *cursor, bool has_equals)
{
	char quote = *cursor->at;
	struct span string = { cursor->at,
			       quote == '"' || quote == '\'' ? string_size(cursor->at) : 0 };

	if (string.size == 0 || !is_rest_empty(string.data + string.size) ||
	    !((has_equals && quote == '\'') || has_common_escapes(string)))
		return NULL;

	struct node *value = node_from_text(decode_string(string), false, cursor->position);

	if (!is_utf8(value->text))
		remark_error(remarks, cursor->position, "these escapes give no UTF-8 text");
	value->written = scratch_copy(string);
	return value;
}

static struct node *read_words(struct remarks *remarks, struct cursor *cursor, bool has_equals)
{
	bool are_closed;
	const char *token =
		scratch_copy((struct span){ cursor->at, strcspn(cursor->at, " \t#\n") });
	const char *text =
		has_equals && conf_is_token(token) && is_rest_empty(cursor->at + strlen(token))
			? token
			: scratch_copy(
				  (struct span){ cursor->at, words_size(cursor->at, &are_closed) });

	if ((*text == '"' || *text == '\'') && string_size(text) == 0)
		remark_error(remarks, cursor->position, "the quote %c is never closed", *text);
	else if (strcmp(text, "{") == 0 || (*text && strcmp(text + strlen(text) - 1, "{") == 0 &&
					    is_blank(text[strlen(text) - 2])))
		remark_error(remarks, cursor->position, "the conf format has no blocks in braces");
	else if (strstr(text, " #") || strstr(text, "\t#"))
		remark_notice(
			remarks, cursor->position,
			"this # is taken as part of the value; a comment needs a space after it");
	return node_from_text(text, true, cursor->position);
}

static struct node *read_entry(struct remarks *remarks, struct cursor *cursor)
{
	struct node key = { .position = cursor->position };

	key.text = scratch_copy(cursor_take(cursor, strcspn(cursor->at, CONF_NAME_ENDS)));
	if (!*key.text || !strchr(" \t\f=#\n'", *cursor->at)) {
		remark_error(remarks, cursor->position, "expected NAME VALUE or NAME = VALUE%s",
			     *cursor->at == '[' ? "; for sections, give --format ini" : "");
		return NULL;
	}
	cursor_skip_blanks(cursor);

	bool has_equals = cursor_take(cursor, *cursor->at == '=').size;
	struct node *value = node_make(NODE_NULL, cursor->position);

	cursor_skip_blanks(cursor);
	if (has_equals || (*cursor->at && *cursor->at != '\n')) {
		value = read_string(remarks, cursor, has_equals);
		if (!value)
			value = read_words(remarks, cursor, has_equals);
	}
	value->has_equals = has_equals;
	node_name(value, &key);
	return value;
}

static struct node *read_block(struct cursor *cursor)
{
	struct node *block = node_make(NODE_MAP, cursor->position);
	bool are_closed;
	char *name = scratch_copy((struct span){ cursor->at, words_size(cursor->at, &are_closed) });

	for (char *tab = name; (tab = strchr(tab, '\t'));)
		*tab = ' ';
	block->name = name;
	return block;
}

static bool is_include(const struct node *entry)
{
	return strncasecmp(entry->name, "include", strlen("include")) == 0;
}

/* Lists the lines at which a part starts: a block, a run of includes, or what follows them. */
static void find_parts(const struct node *map, struct buffer *parts)
{
	const struct node *previous = NULL;

	NODE_EACH (entry, map) {
		bool is_barrier = is_include(entry) || entry->kind == NODE_MAP;

		if (previous && (is_barrier || is_include(previous)) &&
		    (entry->kind == NODE_MAP || strcasecmp(previous->name, entry->name) != 0))
			buffer_append(parts, &entry->name_position.line, sizeof(uint32_t));
		previous = entry;
	}
}

/* Whether a part starts after the first line, and by the second. */
static bool are_apart(const struct buffer *parts, uint32_t first, uint32_t second)
{
	const uint32_t *starts = (const void *)parts->data;
	size_t count = parts->size / sizeof(*starts), low = 0, high = count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (starts[middle] <= first)
			low = middle + 1;
		else
			high = middle;
	}
	return low < count && starts[low] <= second;
}

/*
 * After an =, the last line of a name counts, as in PostgreSQL. Other programs may use them all, so
 * they become a list; but not across an include or a block, which would change what wins.
 */
static void join_repeats(struct remarks *remarks, struct node *map)
{
	CLEANUP(buffer_deinit) struct buffer parts = { 0 };
	struct node *first = NULL, **tail = NULL;
	const char *name = NULL;
	size_t number = 1;

	find_parts(map, &parts);
	for (struct node **each = node_sorted(map, strcasecmp), *entry; (entry = *each); each++) {
		if (!first || strcasecmp(name, entry->name) != 0) {
			name = entry->name;
			number = 1;
		} else if (conf_is_single(first) && conf_is_single(entry) && !is_include(entry)) {
			remark_notice(remarks, entry->name_position,
				      "a name is given again, and only its last value counts");
			entry->name = first->name;
			first->name = NULL;
		} else if (are_apart(&parts, first->name_position.line,
				     entry->name_position.line)) {
			entry->name = scratch_printf("%s#%zu", entry->name, ++number);
		} else {
			tail = node_append_repeat(first, tail, entry);
			continue;
		}
		first = entry;
		tail = NULL;
	}
	drop_nameless(map);
}

/* Up to the next block. Gives the map's tail. */
static struct node **read_entries(struct remarks *remarks, struct cursor *cursor, struct node *map)
{
	struct node **tail = &map->first;

	for (; *cursor->at && remarks_count_node(remarks, cursor->position);
	     cursor_take_line(cursor)) {
		cursor_skip_blanks(cursor);
		if (conf_starts_block(cursor->at))
			break;
		if (!is_rest_empty(cursor->at) && (*tail = read_entry(remarks, cursor)))
			tail = &(*tail)->next;
	}
	return tail;
}

struct node *conf_read_settings(struct span text, struct remarks *remarks)
{
	struct cursor cursor = cursor_start(text);
	struct node *root = node_make(NODE_MAP, cursor.position);
	struct node **tail = read_entries(remarks, &cursor, root);

	for (; *cursor.at && remarks_count_node(remarks, cursor.position); tail = &(*tail)->next) {
		*tail = read_block(&cursor);
		cursor_take_line(&cursor);
		read_entries(remarks, &cursor, *tail);
		join_repeats(remarks, *tail);
	}
	join_repeats(remarks, root);
	return root;
}
