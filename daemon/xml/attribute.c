/*
 * Reads and prints the text of one value. Text that is not a valid value is kept, so that a save
 * does not lose it; text that may be a secret is sealed first.
 */
#include "daemon/xml/attribute.h"

#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secret_damage.h"
#include "daemon/xml/list_text.h"
#include "daemon/xml/parser.h"
#include "protocol/text.h"

#include "daemon/base/memory.h"
#include <inttypes.h>
#include <xxhash.h>

enum {
	SEALING_MOST_BYTES = 1024 /* what sealing may add to a value */
};

void attribute_reader_deinit(struct attribute_reader *reader)
{
	value_pool_deinit(&reader->pool);
	buffer_deinit(&reader->text);
	buffer_deinit(&reader->data);
}

static bool parse(struct attribute_reader *reader, const struct property *property,
		  struct value_header header, struct span raw, struct error *error)
{
	struct span text;

	if (data_type_is_list(header.type))
		return list_parse(raw, &reader->data) ||
		       error_set(error, STATUS_INVALID_DATA, FLATTENED_LIST);
	text = xml_value(raw, &reader->text);
	/* Plain strings are most of a file, and expat has checked their characters. */
	if (!data_type_is_text(header.type) ||
	    (property && property->syntax != data_type_syntax(header.type)))
		return value_parse(property, header.type, &text, 1,
				   header.attributes & ATTRIBUTE_SECURE, &reader->data, error);
	buffer_append(&reader->data, text.data, text.size);
	return true;
}

static void check_size(const struct limits *limits, uint64_t allowance, struct parsed_value *parsed)
{
	if (parsed->value->size <= limits->value_bytes + allowance)
		return;
	parsed->verdict = VERDICT_TOO_LARGE;
	error_format(&parsed->error, STATUS_INVALID_DATA,
		     "the value has %" PRIu32 " bytes, and limits.value_bytes is %" PRIu64,
		     parsed->value->size, limits->value_bytes);
}

static void keep_plain(struct attribute_reader *reader, const struct property *property,
		       struct value_header header, struct parsed_value *parsed)
{
	const struct xml_context *xml = reader->xml;

	parsed->value = value_pool_get(&reader->pool, header, buffer_span(&reader->data));
	if (!value_check(xml->schema, parsed->value, xml->limits, &parsed->error) ||
	    (header.name && !header.is_reference &&
	     !data_check(property, value_data(parsed->value), header.attributes & ATTRIBUTE_SECURE,
			 &parsed->error))) {
		parsed->verdict = VERDICT_BAD;
		check_size(xml->limits, 0, parsed);
	}
}

static void keep_unreadable(struct value_header header, struct span text,
			    struct parsed_value *parsed)
{
	header.form = FORM_UNREADABLE;
	parsed->value = value_new(header, text);
	parsed->verdict = VERDICT_BAD;
}

static void append_sealed(const struct xml_context *xml, const struct value *value,
			  struct buffer *out)
{
	CLEANUP(value_release) struct value *stored = secret_for_file(xml->keyring, value);

	text_append_hex(out, value_data(stored));
}

void attribute_seal_text(const struct xml_context *xml, struct span text, struct buffer *out)
{
	struct value_header header = { .type = TYPE_STRING, .attributes = ATTRIBUTE_SECURE };
	CLEANUP(value_release) struct value *sealed = secret_seal(xml->keyring, header, text);

	append_sealed(xml, sealed, out);
}

static bool is_unreadable_secret(struct span text)
{
	size_t size = strlen(UNREADABLE_SECRET);

	return text.size > size && memcmp(text.data, UNREADABLE_SECRET, size) == 0 &&
	       secret_text_is_sealed(span_between(text.data + size, span_end(text)));
}

/* Sealed, since it may be a secret all the same. */
static void keep_unreadable_secret(struct attribute_reader *reader, struct value_header header,
				   struct span raw, struct parsed_value *parsed)
{
	struct buffer *data = &reader->data;

	data->size = 0;
	buffer_append_string(data, UNREADABLE_SECRET);
	attribute_seal_text(reader->xml, xml_value(raw, &reader->text), data);
	keep_unreadable(header, buffer_span(data), parsed);
	parsed->clear = true;
}

static void read_clear_secret(struct attribute_reader *reader, const struct property *property,
			      struct value_header header, struct span raw,
			      struct parsed_value *parsed)
{
	struct buffer *data = &reader->data;

	parsed->clear = true;
	/* A file that was refused for its encoding is still searched for secrets to seal. */
	if (!(charset_is_utf8(raw) ||
	      error_set(&parsed->error, STATUS_INVALID_DATA, "not UTF-8")) ||
	    !parse(reader, property, header, raw, &parsed->error)) {
		keep_unreadable_secret(reader, header, raw, parsed);
		return;
	}
	keep_plain(reader, property, header, parsed);
	value_unref(parsed->value);
	parsed->value = secret_seal(reader->xml->keyring, header, buffer_span(data));
	if (parsed->verdict == VERDICT_BAD)
		error_format(&parsed->error, STATUS_INVALID_DATA, "the schema forbids this value");
}

/* Text that an earlier key has sealed counts as clear, so that no save or version keeps it. */
static void keep_sealed(struct attribute_reader *reader, struct value_header header,
			struct parsed_value *parsed)
{
	const struct keyring *keyring = reader->xml->keyring;

	header.form = FORM_SEALED;

	CLEANUP(value_release)
	struct value *written = value_pool_get(&reader->pool, header, buffer_span(&reader->data));
	CLEANUP(value_release) struct value *current = secret_for_file(keyring, written);

	parsed->value = secret_from_file(keyring, written);
	parsed->clear = !value_equal(written, current);
}

static void read_secret(struct attribute_reader *reader, const struct property *property,
			struct value_header header, struct span raw, struct parsed_value *parsed)
{
	struct span text = text_trim(xml_value(raw, &reader->text));

	if (secret_text_is_sealed(text) && text_from_hex(text, &reader->data)) {
		keep_sealed(reader, header, parsed);
		if (!value_check(reader->xml->schema, parsed->value, reader->xml->limits,
				 &parsed->error))
			parsed->verdict = VERDICT_BAD;
		check_size(reader->xml->limits, SEALING_MOST_BYTES, parsed);
	} else if (is_unreadable_secret(text)) {
		error_format(&parsed->error, STATUS_INVALID_DATA, WRONG_TYPE_SECRET,
			     data_type_name(header.type));
		keep_unreadable(header, text, parsed);
	} else if (secret_text_is_damaged(text)) {
		error_format(&parsed->error, STATUS_INVALID_DATA, DAMAGED_SECRET);
		if (secret_text_hides_nothing(text))
			keep_unreadable(header, text, parsed);
		else
			keep_unreadable_secret(reader, header, raw, parsed);
	} else {
		reader->data.size = 0;
		read_clear_secret(reader, property, header, raw, parsed);
	}
}

void attribute_read(struct attribute_reader *reader, const struct property *property,
		    struct value_header header, struct span raw, struct parsed_value *parsed)
{
	parsed->clear = false;
	parsed->verdict = VERDICT_GOOD;
	reader->data.size = 0;
	if (header.attributes & ATTRIBUTE_SECURE)
		read_secret(reader, property, header, raw, parsed);
	else if (parse(reader, property, header, raw, &parsed->error))
		keep_plain(reader, property, header, parsed);
	else
		keep_unreadable(header, xml_value(raw, &reader->text), parsed);
	if (parsed->verdict == VERDICT_GOOD && data_type_is_list(header.type) &&
	    list_has_gap(raw, NARROW_BREAK)) {
		parsed->verdict = VERDICT_BAD;
		error_format(
			&parsed->error, STATUS_INVALID_DATA,
			"two spaces are read as part of an item, but may be a line end that an "
			"XML formatter took out: " FLATTENED_ADVICE);
	}
}

/* All gaps are alike to it, since an XML formatter may take a list off its lines. */
static void append_checksum(struct span data, struct buffer *out)
{
	CLEANUP(buffer_deinit) struct buffer words = { .secret = true };
	bool was_gap = false;

	for (size_t i = 0; i < data.size; i++) {
		bool is_gap = (unsigned char)data.data[i] <= ' ';

		if (!is_gap || !was_gap)
			buffer_append(&words, is_gap ? " " : &data.data[i], 1);
		was_gap = is_gap;
	}
	buffer_printf(out, " %08" PRIx32, (uint32_t)XXH3_64bits(words.data, words.size));
}

void attribute_read_spelling(struct attribute_reader *reader, struct span raw, struct value **value)
{
	CLEANUP(buffer_deinit) struct buffer checksum = { 0 };
	CLEANUP(memory_release) char *spelling = memory_string(xml_value(raw, &reader->text));
	char *space = strchr(spelling, ' ');

	append_checksum(buffer_span(&reader->data), &checksum);
	if (!space || strcmp(space, buffer_string(&checksum)) != 0 ||
	    !spelling_is_valid(span_between(spelling, space)) || (*value)->form == FORM_UNREADABLE)
		return;
	*space = '\0';

	CLEANUP(value_release) struct value *unspelled = *value;

	*value = value_respelled(unspelled, spelling);
}

void attribute_print_spelling(const struct xml_context *xml, const struct value *value,
			      struct buffer *out)
{
	CLEANUP(value_release)
	struct value *sealed =
		value->form == FORM_PLAIN && value_is_secret(value)
			? secret_seal(xml->keyring, value_header(value), value_data(value))
			: value_ref(value);
	CLEANUP(value_release)
	struct value *stored = sealed->form == FORM_SEALED ? secret_for_file(xml->keyring, sealed)
							   : value_ref(sealed);

	xml_escape(span_of(value_spelling(value)), '"', out);
	append_checksum(value_data(stored), out);
}

/* It may be a list, so its line ends stay. */
struct value *attribute_read_unknown(struct attribute_reader *reader, struct span name,
				     struct span raw)
{
	struct value_header header = { .kind = VALUE_UNKNOWN, .type = TYPE_STRING };

	reader->text.size = reader->data.size = 0;
	xml_append_lines(raw, "\n", &reader->text);
	buffer_append(&reader->data, name.data, name.size);
	buffer_append_char(&reader->data, '\0');
	xml_unescape(buffer_span(&reader->text), &reader->data);
	return value_pool_get(&reader->pool, header, buffer_span(&reader->data));
}

static void print_unknown(const struct value *value, struct attribute_style style,
			  struct buffer *out)
{
	const char *text = value->data + strlen(value->data) + 1;

	for (const char *at = text; (at = strchr(at, '\n'));) {
		size_t indent = strspn(++at, " \t");

		if (!indent)
			continue;
		xml_escape(span_between(text, at - 1), style.quote, out);
		buffer_append_string(out, style.line_end);
		buffer_append(out, at, indent);
		text = at + indent;
	}
	xml_escape(span_of(text), style.quote, out);
}

/* Escapes the spaces that a reader would trim, or take for a lost line end. */
static void print_item(struct span item, const char *gap, char quote, struct buffer *out)
{
	const char *plain = item.data, *end = span_end(item);
	size_t run = 0;

	for (const char *at = plain; at < end; at++) {
		run = *at == ' ' ? run + 1 : 0;
		if (run && (at == item.data || at + 1 == end || run >= strlen(gap))) {
			xml_escape(span_between(plain, at), quote, out);
			buffer_append_string(out, "&#32;");
			plain = at + 1;
		}
	}
	xml_escape(span_between(plain, end), quote, out);
}

static void print_list(const struct value *value, struct attribute_style style, struct buffer *out)
{
	const char *gap = strlen(value->data) + 1 == value->size ? NARROW_BREAK : FLATTENED_BREAK;

	for (struct span item = { 0 }; value_next_item(value, &item);) {
		if (item.data != value->data) {
			buffer_append_string(out, style.line_end);
			buffer_append(out, style.indent.data, style.indent.size);
		}
		print_item(item, gap, style.quote, out);
	}
}

static void print_plain(const struct xml_context *xml, const struct value *value,
			struct attribute_style style, struct buffer *out)
{
	switch (data_type_shape(value->type)) {
	case SHAPE_NUMBER:
	case SHAPE_BYTES:
		value_print_lines(value_property(xml->schema, value, &(struct property){ 0 }),
				  value->type, value_data(value), out);
		break;
	case SHAPE_TEXT:
		xml_escape(value_data(value), style.quote, out);
		break;
	case SHAPE_LIST:
		print_list(value, style, out);
		break;
	}
}

void attribute_print(const struct xml_context *xml, const struct value *value,
		     struct attribute_style style, struct buffer *out)
{
	CLEANUP(value_release) struct value *sealed = NULL;

	if (value->form == FORM_PLAIN && (value->attributes & ATTRIBUTE_SECURE)) {
		sealed = secret_seal(xml->keyring, value_header(value), value_data(value));
		value = sealed;
	}
	if (value->kind == VALUE_UNKNOWN)
		print_unknown(value, style, out);
	else if (value->form == FORM_SEALED)
		append_sealed(xml, value, out);
	else if (value->form == FORM_UNREADABLE)
		xml_escape(value_data(value), style.quote, out);
	else
		print_plain(xml, value, style, out);
}
