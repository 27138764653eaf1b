/*
 * A password is the likeliest thing to break a file, with a bare & or a quote, and expat stops at
 * the first mistake. So this looks for name="value" by itself. Whatever lies between one < and the
 * next counts as one tag, which takes in an attribute that has slipped past its >.
 */
#include "daemon/xml/clear_secrets.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/scope.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/known_secrets.h"
#include "daemon/xml/attribute.h"
#include "daemon/xml/definition_tag.h"
#include "daemon/xml/edits.h"
#include "daemon/xml/names.h"
#include "daemon/xml/parser.h"
#include "daemon/xml/reader.h"
#include "protocol/text.h"

struct sealer {
	struct attribute_reader reader;
	const struct key *scopes;
	bool is_well_formed, has_sealed, has_open_comment;
	struct edits edits;
	struct buffer path; /* of the last Location */
	struct buffer scratch;

	struct span tag_name;
	struct xml_raw_attribute *attributes; /* of the tag in hand */
	size_t count;
};

static void sealer_deinit(struct sealer *sealer)
{
	attribute_reader_deinit(&sealer->reader);
	edits_deinit(&sealer->edits);
	buffer_deinit(&sealer->path);
	buffer_deinit(&sealer->scratch);
	free(sealer->attributes);
}

static const char *skip_until(const char *at, const char *end, const char *stops)
{
	while (at < end && !(*at && strchr(stops, *at)))
		at++;
	return at;
}

static const char *skip_spaces(const char *at, const char *end)
{
	while (at < end && xml_is_space(*at))
		at++;
	return at;
}

/* A quote inside the value does not end it. Without a closing quote, its line does. */
static const char *find_value_end(const char *start, const char *end, char quote)
{
	const char *line_end = NULL;

	for (const char *at = start; at < end; at++) {
		if (!line_end && (*at == '\r' || *at == '\n'))
			line_end = at;
		if (*at != quote)
			continue;
		if (at + 1 == end || xml_is_space(at[1]) || at[1] == '>' ||
		    (at[1] == '/' && at + 2 < end && at[2] == '>'))
			return at;
		if (line_end)
			break;
	}
	return line_end ? line_end : end;
}

/* Takes a word, and its value if one follows. Gives where to go on. */
static const char *take_attribute(struct sealer *sealer, const char *at, const char *end)
{
	struct span name = span_between(at, skip_until(at + 1, end, " \t\r\n=<>"));
	const char *equals = skip_spaces(span_end(name), end);

	if (equals == end || *equals != '=')
		return span_end(name);

	const char *start = skip_spaces(equals + 1, end);
	bool is_quoted = start < end && (*start == '"' || *start == '\'');
	struct span value =
		is_quoted ? span_between(start + 1, find_value_end(start + 1, end, *start))
			  : span_between(start, skip_until(start, end, " \t\r\n>"));
	const char *after = span_end(value) +
			    (is_quoted && span_end(value) < end && *span_end(value) == *start);

	sealer->attributes =
		memory_extend(sealer->attributes, sealer->count, sizeof(*sealer->attributes));
	sealer->attributes[sealer->count++] =
		(struct xml_raw_attribute){ span_between(at, after), name, value };
	return after;
}

static struct span field(const struct sealer *sealer, const char *name)
{
	for (size_t i = 0; i < sealer->count; i++)
		if (text_is(sealer->attributes[i].name, name))
			return sealer->attributes[i].value;
	return span_of("");
}

/* The readers of raw text rely on expat having checked its references. */
static struct span checked_text(struct sealer *sealer, struct span raw)
{
	static const char *const references[] = { "&amp;", "&lt;", "&gt;", "&quot;", "&apos;" };

	if (sealer->is_well_formed)
		return raw;
	sealer->scratch.size = 0;
	for (const char *at = raw.data; at < span_end(raw); at++) {
		bool is_bare = *at == '&';

		for (size_t i = 0; is_bare && i < COUNT_OF(references); i++)
			is_bare = (size_t)(span_end(raw) - at) < strlen(references[i]) ||
				  memcmp(at, references[i], strlen(references[i])) != 0;
		buffer_append(&sealer->scratch, is_bare ? "&amp;" : at, is_bare ? 5 : 1);
	}
	return buffer_span(&sealer->scratch);
}

static void note_location(struct sealer *sealer, struct span raw)
{
	struct span location = xml_value(checked_text(sealer, raw), &sealer->reader.text);
	struct error unused;

	sealer->path.size = 0;
	if (!path_resolve("/", location, &widest_limits, &sealer->path, &unused))
		sealer->path.size = 0;
}

static const struct key *scope_in_force(struct sealer *sealer)
{
	return sealer->path.size ? scope_find(sealer->scopes, buffer_string(&sealer->path)) : NULL;
}

/* A value may be SECURE by its own attribute, and a mistyped Location has no scope. */
static bool find_property(struct sealer *sealer, const struct key *scope, struct span name,
			  struct property *property)
{
	const struct snapshot *today = sealer->reader.xml->today;
	const struct property *global = schema_property_called(sealer->reader.xml->schema, name);

	if (scope_property_called(scope, name, property))
		return true;
	if (!global) {
		CLEANUP(buffer_deinit) struct buffer text = { 0 };

		buffer_append(&text, name.data, name.size);
		if (!known_secrets_anywhere(today->known_secrets, buffer_string(&text)))
			return false;
		*property = (struct property){ .name = "unknown",
					       .syntax = SYNTAX_STRING,
					       .attributes = ATTRIBUTE_SECURE };
		return true;
	}

	const struct key *key =
		sealer->path.size ? tree_find(today->tree, buffer_string(&sealer->path)) : NULL;

	*property = *global;
	if (key && value_is_secret(key_property(key, global->id)))
		property->attributes |= ATTRIBUTE_SECURE;
	return true;
}

static void seal(struct sealer *sealer, const struct property *property, struct span raw)
{
	struct attribute_style style = { '"', "\n", span_of("") };
	struct parsed_value parsed;

	if (!property_is_secret(property) || raw.size == 0)
		return;
	attribute_read(&sealer->reader, property, property_header(property),
		       checked_text(sealer, raw), &parsed);
	if (parsed.clear)
		attribute_print(sealer->reader.xml, parsed.value, style,
				edits_replace(&sealer->edits, raw));
	sealer->has_sealed |= parsed.clear;
	value_unref(parsed.value);
}

static void seal_custom(struct sealer *sealer, const struct key *scope)
{
	struct property property = { .name = "Custom", .syntax = SYNTAX_STRING };
	struct span attributes = field(sealer, "Attributes");
	uint64_t id;

	find_property(sealer, scope, text_trim(field(sealer, "Name")), &property);
	if (!property.is_scoped)
		syntax_parse(text_trim(field(sealer, "Type")), &property.syntax);
	if (memmem(attributes.data, attributes.size, "SECURE", strlen("SECURE")) ||
	    (text_to_number(text_trim(field(sealer, "ID")), &id) && id <= UINT32_MAX &&
	     property_is_secret(schema_property(sealer->reader.xml->schema, (uint32_t)id))))
		property.attributes |= ATTRIBUTE_SECURE;
	seal(sealer, &property, field(sealer, "Value"));
	seal(sealer, &property, field(sealer, NAME_REFERENCE));
}

/* Under a plain definition, `mbctl adopt` would take the sealed text itself for the value. */
static void mend_definition(struct sealer *sealer, const struct key *scope)
{
	const struct value *definition = scope_definition_called(scope, field(sealer, "Name"));
	uint8_t attributes = 0;

	attributes_parse(text_trim(field(sealer, "Attributes")), &attributes);
	if (sealer->is_well_formed && definition_is_secret(definition) &&
	    !(attributes & ATTRIBUTE_SECURE))
		definition_tag_print(
			definition,
			edits_replace(
				&sealer->edits,
				span_between(
					span_end(sealer->tag_name),
					span_end(sealer->attributes[sealer->count - 1].whole))));
}

static void finish_tag(struct sealer *sealer)
{
	struct span name = sealer->tag_name.size ? xml_local_name(sealer->tag_name) : span_of("");
	struct property property;

	if (sealer->count == 0)
		return;
	if (field(sealer, NAME_LOCATION).size)
		note_location(sealer, field(sealer, NAME_LOCATION));

	const struct key *scope = scope_in_force(sealer);

	if (text_is(name, "Custom"))
		seal_custom(sealer, scope);
	else if (text_is(name, NAME_DEFINITION))
		mend_definition(sealer, scope);
	else
		for (size_t i = 0; i < sealer->count; i++)
			if (!text_is(sealer->attributes[i].name, NAME_LOCATION) &&
			    find_property(sealer, scope, sealer->attributes[i].name, &property))
				seal(sealer, &property, sealer->attributes[i].value);
	sealer->count = 0;
}

/* Gives where to go on: after its name, or after a whole comment. */
static const char *start_tag(struct sealer *sealer, const char *at, const char *end)
{
	bool is_comment = !sealer->has_open_comment && end - at >= 4 && memcmp(at, "<!--", 4) == 0;
	const char *close = is_comment ? memmem(at, (size_t)(end - at), "-->", 3) : NULL;

	finish_tag(sealer);
	sealer->tag_name = span_between(at + 1, skip_until(at + 1, end, " \t\r\n<>"));
	/* The rest of the file may be one open comment, and searching again would be quadratic. */
	sealer->has_open_comment |= is_comment && !close;
	return close ? close : span_end(sealer->tag_name);
}

/* Such a file is refused, but its NULs would hide its secrets from the search, in clear. */
static bool decode_unmarked_utf16(struct span bytes, struct decoded *decoded)
{
	decoded_deinit(decoded);
	return bytes.size >= 2 && !bytes.data[0] != !bytes.data[1] &&
	       charset_decode(bytes, bytes.data[0] ? "UTF-16LE" : "UTF-16BE", decoded);
}

bool document_seal_secrets(struct buffer *bytes, const struct xml_context *xml)
{
	CLEANUP(problems_deinit) struct problems ignored = { 0 };
	CLEANUP(document_deinit) struct document document = { 0 };
	CLEANUP(decoded_deinit) struct decoded decoded = { 0 };
	CLEANUP(sealer_deinit) struct sealer sealer = { .reader.xml = xml };
	struct buffer sealed = { 0 };

	if (bytes->size == 0)
		return false;

	bool is_decoded = encoding_decode(buffer_span(bytes), &decoded, &ignored) ||
			  decode_unmarked_utf16(buffer_span(bytes), &decoded);
	struct span text = is_decoded ? decoded.text : buffer_span(bytes);

	sealer.is_well_formed =
		document_read_like(buffer_span(bytes), xml, xml->today->tree, &document, &ignored);
	sealer.scopes = sealer.is_well_formed ? document.tree : xml->today->tree;
	sealer.edits.source = text;
	for (const char *at = text.data, *end = span_end(text); at < end;) {
		if (*at == '<')
			at = start_tag(&sealer, at, end);
		else if (xml_is_space(*at) || *at == '>')
			at++;
		else
			at = take_attribute(&sealer, at, end);
	}
	finish_tag(&sealer);
	if (!sealer.has_sealed)
		return false;
	edits_apply(&sealer.edits, &sealed);
	if (is_decoded)
		encoding_encode(&decoded.encoding, &sealed, 0);
	buffer_deinit(bytes);
	*bytes = sealed;
	return true;
}
