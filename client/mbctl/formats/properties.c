/* Reads and writes Java properties. Debian has no C library for them. */
#include "client/mbctl/formats/properties.h"

#include "client/mbctl/formats/json.h"
#include "client/mbctl/scratch.h"
#include "protocol/fold.h"

static const char escape_letters[] = "tnrf", escape_meanings[] = "\t\n\r\f";

enum {
	HIGH_SURROGATE = 0xd800,
	LOW_SURROGATE = 0xdc00,
	SURROGATE_BITS = 10,
	SURROGATE_MASK = (1 << SURROGATE_BITS) - 1,
	FIRST_ASTRAL = 0x10000,
};

/* The next character, past any backslash that joins two lines. The end of the file is a LF. */
static char peek(struct cursor *cursor)
{
	while (cursor->at[0] == '\\' && (cursor->at[1] == '\n' || !cursor->at[1])) {
		cursor_take_line(cursor);
		cursor_skip_blanks(cursor);
	}
	return *(*cursor->at ? cursor->at : "\n");
}

static void skip_blanks(struct cursor *cursor)
{
	while (is_blank(peek(cursor)))
		cursor_take(cursor, 1);
}

static bool take_code_unit(struct cursor *cursor, uint32_t *unit)
{
	static const char digits[] = "0123456789abcdef";

	if (peek(cursor) != '\\' || cursor->at[1] != 'u')
		return false;
	cursor_take(cursor, 2);
	*unit = 0;
	for (int i = 0; i < 4; i++) {
		const char *digit = strchr(digits, ascii_lower((unsigned char)peek(cursor)));

		if (!digit)
			return false;
		*unit = *unit << 4 | (uint32_t)(digit - digits);
		cursor_take(cursor, 1);
	}
	return true;
}

static bool is_surrogate(uint32_t unit, uint32_t kind)
{
	return (unit & ~(uint32_t)SURROGATE_MASK) == kind;
}

static void take_unicode(struct remarks *remarks, struct cursor *cursor, struct buffer *text)
{
	struct text_position start = cursor->position;
	unsigned char bytes[4];
	uint32_t unit, low;

	if (!take_code_unit(cursor, &unit)) {
		remark_error(remarks, start,
			     "\\u needs four hex digits; a backslash is written \\\\");
		return;
	}
	if (is_surrogate(unit, HIGH_SURROGATE) && take_code_unit(cursor, &low) &&
	    is_surrogate(low, LOW_SURROGATE))
		unit = FIRST_ASTRAL + ((unit & SURROGATE_MASK) << SURROGATE_BITS) +
		       (low & SURROGATE_MASK);
	if (is_surrogate(unit, HIGH_SURROGATE) || is_surrogate(unit, LOW_SURROGATE))
		remark_error(remarks, start, "\\u%04x is half of a character", unit);
	else
		node_append_text(
			text, (struct span){ (const char *)bytes, character_encode(unit, bytes) });
}

static void take_escape(struct remarks *remarks, struct cursor *cursor, struct buffer *text)
{
	char next = cursor->at[1];
	const char *letter = strchr(escape_letters, next);

	if (next == 'u') {
		take_unicode(remarks, cursor, text);
		return;
	}
	if (!letter && ascii_lower((unsigned char)next) >= 'a' &&
	    ascii_lower((unsigned char)next) <= 'z')
		remark_notice(remarks, cursor->position,
			      "as in Java, this backslash is left out; \\\\ keeps one");
	buffer_append(text, letter ? &escape_meanings[letter - escape_letters] : &next, 1);
	cursor_take(cursor, 2);
}

static const char *take_text(struct remarks *remarks, struct cursor *cursor, const char *stops)
{
	struct buffer text = { 0 };

	while (!strchr(stops, peek(cursor))) {
		if (*cursor->at == '\\')
			take_escape(remarks, cursor, &text);
		else
			buffer_append(&text, cursor_take(cursor, 1).data, 1);
	}
	return scratch_take(&text);
}

static struct node *read_property(struct remarks *remarks, struct cursor *cursor)
{
	struct node key = { .position = cursor->position };

	key.text = take_text(remarks, cursor, "=: \t\f\n");
	skip_blanks(cursor);
	if (strchr("=:", peek(cursor)))
		cursor_take(cursor, 1);
	skip_blanks(cursor);

	struct text_position start = cursor->position;
	struct node *value = node_from_text(take_text(remarks, cursor, "\n"), true, start);

	if (*value->text == '"' && value->text[strlen(value->text) - 1] == '"')
		remark_notice(remarks, start, "as in Java, the quotes are part of the value");
	node_name(value, &key);
	return value;
}

static bool take_separator(struct cursor *cursor)
{
	bool is_separator = cursor->position.column == 1 &&
			    (*cursor->at == '#' || *cursor->at == '!') &&
			    strncmp(cursor->at + 1, "---", 3) == 0 &&
			    strchr("\n", cursor->at[4 + strspn(cursor->at + 4, " \t")]);

	if (is_separator)
		cursor_take_line(cursor);
	return is_separator;
}

static struct node *read_document(struct remarks *remarks, struct cursor *cursor, bool is_spring)
{
	struct node *root = node_make(NODE_MAP, cursor->position), **tail = &root->first;

	for (; *cursor->at && remarks_count_node(remarks, cursor->position);
	     cursor_take_line(cursor)) {
		if (is_spring && root->first && take_separator(cursor))
			break;
		skip_blanks(cursor);
		if (strchr("#!\n", peek(cursor)))
			continue;
		*tail = read_property(remarks, cursor);
		tail = &(*tail)->next;
	}
	refuse_repeats(remarks, root);
	return root;
}

struct node *properties_read_settings(struct span text, struct remarks *remarks)
{
	struct cursor cursor = cursor_start(text);
	bool is_spring = strstr(cursor.at, "\nspring.config.activate.");
	struct node *first = read_document(remarks, &cursor, is_spring);

	for (struct node *last = first, *next;
	     (next = read_document(remarks, &cursor, is_spring))->first;)
		last = last->next = next;
	return first;
}

static void append_character(struct buffer *out, uint32_t character, const char *special)
{
	bool is_ascii = character > 0 && character < 0x7f;
	const char *meaning = is_ascii ? strchr(escape_meanings, (int)character) : NULL;

	if (meaning)
		buffer_printf(out, "\\%c", escape_letters[meaning - escape_meanings]);
	else if (character >= FIRST_ASTRAL)
		buffer_printf(out, "\\u%04x\\u%04x",
			      HIGH_SURROGATE + ((character - FIRST_ASTRAL) >> SURROGATE_BITS),
			      LOW_SURROGATE + (character & SURROGATE_MASK));
	else if (!is_ascii || character < ' ')
		buffer_printf(out, "\\u%04x", character);
	else
		buffer_printf(out, "%s%c", strchr(special, (int)character) ? "\\" : "",
			      (int)character);
}

static void append_escaped(struct buffer *out, const char *text, bool is_name)
{
	for (struct span rest = span_of(text); rest.size > 0;) {
		uint32_t character = 0;
		size_t size = text_decode(rest, &character);

		append_character(out, size ? character : 0,
				 is_name	     ? "\\ =:#!"
				 : rest.data == text ? "\\ "
						     : "\\");
		if (size == 0)
			size = strnlen(rest.data, strlen(NODE_NUL));
		rest = (struct span){ rest.data + size, rest.size - size };
	}
}

static void append_property(struct buffer *out, const char *name, const char *text)
{
	append_escaped(out, name, true);
	buffer_append_char(out, '=');
	append_escaped(out, text, false);
	buffer_append_char(out, '\n');
}

/* As Spring flattens YAML: a key that is in brackets follows with no dot. */
static void append_flattened(struct buffer *out, const char *name, const struct node *value)
{
	size_t index = 0;

	if (!node_first(value) && value->kind != NODE_MAP)
		append_property(out, name, value->kind == NODE_SCALAR ? value->text : "");
	NODE_EACH (child, value) {
		void *mark = scratch_mark();

		append_flattened(out,
				 value->kind == NODE_LIST
					 ? scratch_printf("%s[%zu]", name, index++)
					 : scratch_printf("%s%s%s", name,
							  *child->name == '[' ? "" : ".",
							  child->name),
				 child);
		scratch_release(mark);
	}
}

const char *properties_write_settings(struct buffer *out, const struct configuration *configuration)
{
	for (size_t i = 0; i < configuration->count; i++) {
		const struct setting *setting = &configuration->settings[i];
		const struct node *value = setting->value;

		if (setting->layout.format && value->kind != NODE_SCALAR)
			append_flattened(out, setting->name, value);
		else
			append_property(out, setting->name,
					layout_is_of(&setting->layout, "properties")
						? node_written_text(value)
						: node_flat_text(value));
	}
	return NULL;
}
