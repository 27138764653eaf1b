/* The text form of a schema, as docs/internals/formats.md describes it. */
#include "daemon/model/schema/schema_text.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/schema/value_syntax.h"
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#define REFUSE(...) error_set(reader->error, STATUS_INVALID_DATA, __VA_ARGS__)

enum {
	TEXT_VERSION = 2
};

static const char escaped[] = "\n\r\t\"\\", escape_letters[] = "nrt\"\\";

struct named_number {
	const char *name;
	uint32_t number;
};

static const struct named_number user_types[] = {
	{ "IIS_MD_UT_SERVER", USER_TYPE_SERVER },
	{ "IIS_MD_UT_FILE", USER_TYPE_FILE },
	{ "IIS_MD_UT_WAM", USER_TYPE_WAM },
	{ "ASP_MD_UT_APP", USER_TYPE_ASP },
	{ "UNKNOWN_UserType", 0 },
};

static const struct named_number attribute_names[] = {
	{ "NO_ATTRIBUTES", 0 },
	{ "INHERIT", ATTRIBUTE_INHERIT },
	{ "SECURE", ATTRIBUTE_SECURE },
	{ "REFERENCE", ATTRIBUTE_REFERENCE },
	{ "VOLATILE", ATTRIBUTE_VOLATILE },
	{ "INSERT_PATH", ATTRIBUTE_INSERT_PATH },
};

static bool parse_named(const struct named_number *names, size_t count, struct span text,
			uint32_t *number)
{
	for (size_t i = 0; i < count; i++) {
		if (text_is(text, names[i].name)) {
			*number = names[i].number;
			return true;
		}
	}
	return dword_parse(text, number);
}

bool user_type_parse(struct span text, uint32_t *user_type)
{
	return parse_named(user_types, COUNT_OF(user_types), text_trim(text), user_type);
}

void user_type_print(uint32_t user_type, struct buffer *out)
{
	for (size_t i = 0; i < COUNT_OF(user_types); i++) {
		if (user_types[i].number == user_type) {
			buffer_append_string(out, user_types[i].name);
			return;
		}
	}
	text_append_number(out, user_type);
}

bool attributes_parse(struct span text, uint8_t *attributes)
{
	uint32_t all = 0, bits;

	if (text.size == 0)
		return false;
	for (struct span part; text_next_part(&text, &part); all |= bits)
		if (!parse_named(attribute_names, COUNT_OF(attribute_names), part, &bits))
			return false;
	if (all & ~(uint32_t)ATTRIBUTES_KNOWN)
		return false;
	*attributes = (uint8_t)all;
	return true;
}

void attributes_print(uint8_t attributes, struct buffer *out)
{
	size_t start = out->size;

	for (size_t i = 0; i < COUNT_OF(attribute_names); i++) {
		if (!(attributes & attribute_names[i].number))
			continue;
		buffer_append_string(out, out->size > start ? " | " : "");
		buffer_append_string(out, attribute_names[i].name);
	}
	if (out->size == start)
		buffer_append_string(out, attribute_names[0].name);
}

/* Words are cut out of a copy of the text, in place. */
struct reader {
	char *next;
	unsigned line, statement_line;
	bool line_start;
	char **words; /* of one statement */
	size_t count, taken;
	struct schema *schema;
	struct error *error;
};

static bool is_blank(char byte)
{
	return byte == ' ' || byte == '\t' || byte == '\r' || byte == '\n';
}

static void drop_byte(struct reader *reader)
{
	reader->line_start = *reader->next == '\n';
	reader->line += reader->line_start;
	*reader->next++ = '\0';
}

/* False at the end of the text. */
static bool find_word(struct reader *reader)
{
	for (;;) {
		if (*reader->next == '#')
			reader->next = strchrnul(reader->next, '\n');
		if (!is_blank(*reader->next))
			return *reader->next != '\0';
		drop_byte(reader);
	}
}

static bool cut_quoted(struct reader *reader)
{
	char *to = reader->next, *from = to + 1;

	for (; *from != '"'; from++) {
		const char *letter =
			*from == '\\' && from[1] ? strchr(escape_letters, from[1]) : NULL;

		if (*from == '\0' || *from == '\n' || (*from == '\\' && !letter))
			return REFUSE("a quoted text is not closed, or has an unknown escape");
		if (letter) {
			*to++ = escaped[letter - escape_letters];
			from++;
		} else {
			*to++ = *from;
		}
	}
	*to = '\0';
	reader->next = from + 1;
	return true;
}

static bool cut_word(struct reader *reader)
{
	reader->words = memory_extend(reader->words, reader->count, sizeof(char *));
	reader->words[reader->count++] = reader->next;
	reader->line_start = false;
	if (*reader->next == '"')
		return cut_quoted(reader);
	reader->next += strcspn(reader->next, " \t\r\n");
	return true;
}

/* A statement runs until a word stands at the start of a line. */
static bool cut_statement(struct reader *reader)
{
	reader->count = reader->taken = 0;
	reader->statement_line = reader->line;
	do {
		if (!cut_word(reader))
			return false;
	} while (find_word(reader) && !reader->line_start);
	return true;
}

static bool has_more(const struct reader *reader)
{
	return reader->taken < reader->count;
}

static bool accept(struct reader *reader, const char *keyword)
{
	bool found = has_more(reader) && strcmp(reader->words[reader->taken], keyword) == 0;

	reader->taken += found;
	return found;
}

static bool take(struct reader *reader, const char **word)
{
	if (!has_more(reader))
		return REFUSE("something must follow '%.200s'", reader->words[reader->count - 1]);
	*word = reader->words[reader->taken++];
	return true;
}

static bool refuse_word(struct reader *reader, const char *word, const char *expected)
{
	return REFUSE("expected %s, not '%.200s'", expected, word);
}

static bool take_number(struct reader *reader, uint32_t *number)
{
	const char *word;

	return take(reader, &word) &&
	       (dword_parse(span_of(word), number) || refuse_word(reader, word, "a number"));
}

static bool read_flag(struct reader *reader, struct property *property, struct flag *flags)
{
	if (property->flag_count == SCHEMA_MOST_FLAGS)
		return REFUSE("a property has at most %d flags", SCHEMA_MOST_FLAGS);

	struct flag *flag = &flags[property->flag_count++];

	return take(reader, &flag->name) && take_number(reader, &flag->id) &&
	       take_number(reader, &flag->mask);
}

static bool read_option(struct reader *reader, struct property *property, struct flag *flags)
{
	bool as_text = syntax_has(property->syntax, TAKES_BOUNDS);
	const char *word;

	if (accept(reader, "default"))
		return take(reader, &property->default_text);
	if (accept(reader, "user"))
		return take(reader, &word) &&
		       (user_type_parse(span_of(word), &property->user_type) ||
			refuse_word(reader, word, "a user type"));
	if (accept(reader, "flag"))
		return read_flag(reader, property, flags);
	if (accept(reader, "min"))
		return as_text ? take(reader, &property->minimum_text)
			       : take_number(reader, &property->minimum);
	if (accept(reader, "max"))
		return as_text ? take(reader, &property->maximum_text)
			       : take_number(reader, &property->maximum);
	if (accept(reader, "choices"))
		return take(reader, &property->choices);
	if (accept(reader, "pattern"))
		return take(reader, &property->pattern);
	if (accept(reader, "description"))
		return take(reader, &property->description);
	return refuse_word(reader, reader->words[reader->taken],
			   "user, min, max, choices, pattern, default, description or flag");
}

static bool read_property(struct reader *reader)
{
	struct flag flags[SCHEMA_MOST_FLAGS];
	struct property property = { .user_type = USER_TYPE_SERVER, .flags = flags };
	const char *type, *attributes;

	if (!take(reader, &property.name) || !take_number(reader, &property.id) ||
	    !take(reader, &type) || !take(reader, &attributes))
		return false;
	if (!syntax_parse(span_of(type), &property.syntax))
		return refuse_word(reader, type, "a type");
	if (!attributes_parse(span_of(attributes), &property.attributes))
		return refuse_word(reader, attributes, "attributes");
	while (has_more(reader))
		if (!read_option(reader, &property, flags))
			return false;
	return schema_put_property(reader->schema, &property, reader->error);
}

static bool read_key_type(struct reader *reader)
{
	CLEANUP(memory_release) uint32_t *ids = memory_new(reader->count * sizeof(*ids));
	struct key_type key_type = { .ids = ids };

	if (!take(reader, &key_type.name) ||
	    (accept(reader, "description") && !take(reader, &key_type.description)))
		return false;
	if (has_more(reader) && !accept(reader, "has"))
		return refuse_word(reader, reader->words[reader->taken], "has");
	while (has_more(reader)) {
		struct span name = span_of(reader->words[reader->taken++]);
		const struct property *member = schema_property_called(reader->schema, name);

		if (!member)
			return schema_unknown_property(reader->schema, name, reader->error);
		ids[key_type.id_count++] = member->id;
	}
	return schema_put_key_type(reader->schema, &key_type, reader->error);
}

static bool read_definition(struct reader *reader)
{
	if (accept(reader, "property"))
		return read_property(reader);
	if (accept(reader, "class"))
		return read_key_type(reader);
	return refuse_word(reader, reader->words[0], "property or class");
}

static bool read_version(struct reader *reader)
{
	uint32_t version;

	if (!find_word(reader) || !cut_statement(reader) || !accept(reader, "version") ||
	    !take_number(reader, &version) || has_more(reader))
		return REFUSE("a schema starts with its version");
	return (version >= 1 && version <= TEXT_VERSION) ||
	       REFUSE("the schema has version %u, and this build reads 1 to %d", version,
		      TEXT_VERSION);
}

static bool read_all(struct reader *reader, struct span text)
{
	if (strlen(reader->next) < text.size)
		return REFUSE("the schema holds a NUL byte");
	if (!read_version(reader))
		return false;
	while (find_word(reader))
		if (!cut_statement(reader) || !read_definition(reader))
			return false;
	return true;
}

struct schema *schema_from_text(struct span text, struct error *error)
{
	CLEANUP(memory_release) char *copy = memory_string(text);
	struct reader reader = {
		.next = copy, .line = 1, .statement_line = 1, .schema = schema_new(), .error = error
	};

	if (!read_all(&reader, text)) {
		error_format_prefix(error, "line %u: ", reader.statement_line);
		schema_release(&reader.schema);
	}
	free(reader.words);
	return reader.schema;
}

static void write_text(const char *keyword, const char *text, struct buffer *out)
{
	if (!text)
		return;
	buffer_printf(out, " %s \"", keyword);
	for (; *text; text++) {
		const char *special = strchr(escaped, *text);

		if (special)
			buffer_printf(out, "\\%c", escape_letters[special - escaped]);
		else
			buffer_append_char(out, *text);
	}
	buffer_append_char(out, '"');
}

static void write_property(const struct property *property, struct buffer *out)
{
	buffer_printf(out, "property %s %u %s %u", property->name, property->id,
		      syntax_name(property->syntax), property->attributes);
	if (property->user_type != USER_TYPE_SERVER)
		buffer_printf(out, " user %u", property->user_type);
	if (property->minimum)
		buffer_printf(out, " min %u", property->minimum);
	if (property->maximum)
		buffer_printf(out, " max %u", property->maximum);
	write_text("min", property->minimum_text, out);
	write_text("max", property->maximum_text, out);
	write_text("choices", property->choices, out);
	write_text("pattern", property->pattern, out);
	write_text("default", property->default_text, out);
	write_text("description", property->description, out);
	for (size_t i = 0; i < property->flag_count; i++)
		buffer_printf(out, "\n\tflag %s %u 0x%x", property->flags[i].name,
			      property->flags[i].id, property->flags[i].mask);
	buffer_append_char(out, '\n');
}

static void write_key_type(const struct schema *schema, const struct key_type *key_type,
			   struct buffer *out)
{
	buffer_printf(out, "class %s", key_type->name);
	write_text("description", key_type->description, out);
	buffer_append_string(out, " has");
	for (size_t i = 0; i < key_type->id_count; i++) {
		buffer_append_char(out, ' ');
		buffer_append_string(out, schema_property(schema, key_type->ids[i])->name);
	}
	buffer_append_char(out, '\n');
}

void schema_to_text(const struct schema *schema, struct buffer *out)
{
	const struct property *property;
	const struct key_type *key_type;

	buffer_printf(out, "version %d\n", TEXT_VERSION);
	for (size_t i = 0; (property = schema_property_at(schema, i)); i++)
		write_property(property, out);
	for (size_t i = 0; (key_type = schema_key_type_at(schema, i)); i++)
		write_key_type(schema, key_type, out);
}

__asm__(".pushsection .rodata\n"
	".globl builtin_schema_text\n"
	".hidden builtin_schema_text\n"
	"builtin_schema_text:\n"
	".incbin \"conf/schema.txt\"\n"
	".byte 0\n"
	".popsection");

extern const char builtin_schema_text[] __attribute__((visibility("hidden")));

static struct schema *builtin;

static void parse_builtin(void)
{
	struct error error;

	builtin = schema_from_text(span_of(builtin_schema_text), &error);
	if (!builtin) {
		fprintf(stderr, "metabased: built with a faulty conf/schema.txt: %s\n", error.text);
		abort();
	}
}

struct schema *schema_builtin(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, parse_builtin);
	return schema_ref(builtin);
}
