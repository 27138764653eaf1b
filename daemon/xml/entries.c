/* Turns the name, attributes and children of a key's element into values. */
#include "daemon/xml/entries.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/convert.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/xml/custom.h"
#include "daemon/xml/definition_tag.h"
#include "protocol/text.h"

#include "protocol/scalars.h"
#include <inttypes.h>
#include <xxhash.h>

static void clear(struct entries *entries)
{
	for (size_t i = 0; i < entries->count; i++)
		value_unref(entries->items[i].value);
	entries->count = entries->causes.size = 0;
	key_unref(entries->definitions);
	entries->definitions = NULL;
}

void entries_deinit(struct entries *entries)
{
	clear(entries);
	free(entries->items);
	buffer_deinit(&entries->causes);
	for (size_t i = 0; i < COUNT_OF(entries->recent); i++)
		value_unref(entries->recent[i].value);
	attribute_reader_deinit(&entries->reader);
}

const char *entry_start(const struct entry *entry)
{
	return text_trim(entry->whole).data;
}

void entries_report(struct entries *entries, enum severity severity, const char *at,
		    struct span property, const char *message)
{
	CLEANUP(memory_release) char *name = NULL;
	struct place place;

	if (entries->quiet && severity == SEVERITY_WARNING)
		return;
	place = xml_place(entries->file, at);
	place.path = entries->element->kind == ELEMENT_GLOBAL ? NULL : entries->element->path.data;
	name = property.size ? memory_string(property) : NULL;
	place.property = name;
	problems_add(entries->file->problems, severity, place, "%s", message);
}

/* Looking for the nearest name is slow, so it is skipped when nobody will read it. */
static bool wants_detail(const struct entries *entries)
{
	return !entries->quiet && !problems_full(entries->file->problems);
}

static struct recent_entry *recent_for(struct entries *entries, struct span source)
{
	uint64_t hash = XXH3_64bits(source.data, source.size);
	struct recent_entry *recent = &entries->recent[hash % COUNT_OF(entries->recent)];

	recent->is_repeated = recent->hash == hash;
	recent->hash = hash;
	return recent;
}

static void remember(struct recent_entry *recent, struct span source, const struct value *value)
{
	if (!recent->is_repeated)
		return;
	value_unref(recent->value);
	recent->source = source;
	recent->value = value_ref(value);
}

struct value_header key_type_header(const struct schema *schema)
{
	const struct property *property = schema_property(schema, ID_KEY_TYPE);
	struct value_header header = { .id = ID_KEY_TYPE, .type = TYPE_STRING };

	header.user_type = property ? property->user_type : USER_TYPE_SERVER;
	header.attributes = property ? property->attributes & ATTRIBUTE_INHERIT : 0;
	return header;
}

static struct value *read_key_type(struct entries *entries, struct span name)
{
	const struct schema *schema = entries->reader.xml->schema;
	struct recent_entry *recent = recent_for(entries, name);
	const struct key_type *type;
	struct value *value;
	struct error error = { 0 };

	if (span_equal(recent->source, name))
		return value_ref(recent->value);
	type = schema_key_type(schema, name);
	value = value_pool_get(&entries->reader.pool, key_type_header(schema),
			       type ? span_of(type->name) : name);
	if (type) {
		remember(recent, name, value);
		return value;
	}
	if (wants_detail(entries))
		schema_unknown_key_type(schema, name, &error);
	entries_report(entries, SEVERITY_WARNING, name.data, span_of("KeyType"), error.text);
	return value;
}

static bool is_unremarkable(const struct parsed_value *parsed)
{
	return parsed->verdict == VERDICT_GOOD && !parsed->clear &&
	       !value_is_volatile(parsed->value);
}

static bool take_parsed(struct entries *entries, const struct parsed_value *parsed,
			struct span name, struct entry *entry)
{
	entry->value = parsed->value;
	entry->clear = parsed->clear;
	if (parsed->verdict != VERDICT_GOOD)
		entries_report(entries,
			       parsed->verdict == VERDICT_BAD ? SEVERITY_WARNING : SEVERITY_ERROR,
			       entry_start(entry), name, parsed->error.text);
	else if (value_is_volatile(entry->value))
		entries_report(entries, SEVERITY_WARNING, entry_start(entry), name,
			       "a VOLATILE value is never kept in the file");
	return parsed->verdict != VERDICT_TOO_LARGE;
}

static const struct key *scope_in_force(const struct entries *entries)
{
	return entries->scope ? entries->scope : entries->definitions;
}

static bool find_scoped(struct entries *entries, struct span name, struct property *property)
{
	const struct value *definition = scope_definition_called(scope_in_force(entries), name);

	if (!definition) {
		definition = scope_definition_called(entries->known, name);
		/* Its id could stand for another name in the file. */
		if (!definition ||
		    scope_property(scope_in_force(entries), definition->id, property))
			return false;
		key_set(entries->borrowed, definition);
	}
	return definition_unpack(definition, property);
}

/* The file may be from before the type was declared. */
static bool widens(struct entries *entries, const struct property *property, struct span raw)
{
	struct property known;

	if (property->syntax != SYNTAX_INT || !property->is_guessed || secret_text_is_sealed(raw))
		return false;

	struct span text = xml_value(raw, &entries->reader.text);

	/* Digits alone that no int holds would lose some as a float. */
	return (memchr(text.data, '.', text.size) || memchr(text.data, 'e', text.size) ||
		memchr(text.data, 'E', text.size)) &&
	       float_parse(text, &(double){ 0 }) &&
	       !(scope_property(entries->known, property->id, &known) && !known.is_guessed);
}

static bool read_scoped(struct entries *entries, struct property *property, bool is_reference,
			struct entry *entry)
{
	struct parsed_value parsed;

	entry->is_widened = widens(entries, property, entry->text);
	if (entry->is_widened)
		property->syntax = SYNTAX_FLOAT;

	struct value_header header = property_header(property);

	header.is_reference = is_reference;
	attribute_read(&entries->reader, property, header, entry->text, &parsed);
	return take_parsed(entries, &parsed, span_of(property->name), entry);
}

static bool read_unknown(struct entries *entries, struct span name,
			 const struct property *flag_word, struct entry *entry)
{
	struct error error = { 0 };

	entry->value = attribute_read_unknown(&entries->reader, name, entry->text);
	if (flag_word)
		error_format(&error, STATUS_INVALID_DATA, "this is a flag: write %s=\"%.*s\"",
			     flag_word->name, QUOTE(name));
	else if (wants_detail(entries))
		definitions_unknown_name((struct definitions){ entries->reader.xml->schema,
							       scope_in_force(entries) },
					 name, &error);
	entries_report(entries, SEVERITY_WARNING, name.data, name, error.text);
	return true;
}

/*
 * In a scope, the name of a global property is more likely a slip than meant, since the application
 * would never be given the value. A save writes such a value as a Custom element, with its id.
 */
static bool is_stray(const struct entries *entries, struct span name)
{
	const struct xml_context *xml = entries->reader.xml;
	const struct element *element = entries->element;
	const struct property *property =
		xml->memory ? schema_property_called(xml->schema, name) : NULL;

	if (!property || property->id == ID_KEY_TYPE || element->kind != ELEMENT_KEY ||
	    schema_lists(xml->schema, schema_key_type(xml->schema, element->name), name))
		return false;

	const struct key *key = tree_find(xml->memory, element->path.data);

	return !key || !key_property(key, property->id);
}

static bool read_attribute(struct entries *entries, const struct xml_raw_attribute *attribute,
			   struct entry *entry)
{
	struct recent_entry *recent = recent_for(entries, attribute->whole);
	const struct property *property;
	const struct flag *flag;
	struct property scoped;
	struct parsed_value parsed;

	*entry = (struct entry){ .origin = ENTRY_ATTRIBUTE,
				 .whole = attribute->whole,
				 .text = attribute->value };
	if (scope_in_force(entries) || entries->known) {
		if (find_scoped(entries, attribute->name, &scoped))
			return read_scoped(entries, &scoped, false, entry);
		if (is_stray(entries, attribute->name))
			return read_unknown(entries, attribute->name, NULL, entry);
	}
	if (span_equal(recent->source, attribute->whole)) {
		entry->value = value_ref(recent->value);
		return true;
	}
	property = schema_property_named(entries->reader.xml->schema, attribute->name, &flag);
	if (!property || flag)
		return read_unknown(entries, attribute->name, property, entry);
	attribute_read(&entries->reader, property, property_header(property), entry->text, &parsed);
	if (!is_unremarkable(&parsed))
		return take_parsed(entries, &parsed, span_of(property->name), entry);
	entry->value = parsed.value;
	remember(recent, attribute->whole, entry->value);
	return true;
}

static void check_custom_name(struct entries *entries, const struct custom *custom, const char *at)
{
	const struct flag *flag;
	const struct property *named =
		schema_property_named(entries->reader.xml->schema, custom->name, &flag);
	struct error error;

	if (!named || flag || named->id == custom->header.id)
		return;
	error_format(&error, STATUS_INVALID_DATA,
		     "the schema gives this name the ID %" PRIu32
		     ", so the name is ignored and the value is stored under ID %" PRIu32,
		     named->id, custom->header.id);
	entries_report(entries, SEVERITY_WARNING, at, custom->name, error.text);
}

/* An ID must not bring in the schema's property where a scope has taken its name. */
static bool check_custom_id(struct entries *entries, const struct custom *custom,
			    struct error *error)
{
	const struct property *property =
		schema_property(entries->reader.xml->schema, custom->header.id);
	struct property scoped;

	return !property || property->id == ID_KEY_TYPE ||
	       !find_scoped(entries, span_of(property->name), &scoped) ||
	       error_set(error, STATUS_INVALID_DATA,
			 "this is the ID of %s, which means something else in this scope",
			 property->name);
}

static bool read_child(struct entries *entries, const struct child *child, struct spans *tags,
		       struct entry *entry)
{
	const struct xml_context *xml = entries->reader.xml;
	struct parsed_value parsed;
	struct custom custom;
	struct property scoped;

	*entry = (struct entry){ .origin = ENTRY_CHILD, .whole = child->whole };
	if ((scope_in_force(entries) || entries->known) && custom_read_named(child, &custom) &&
	    find_scoped(entries, xml_value(custom.name, &entries->reader.text), &scoped)) {
		entry->text = custom.text;
		entry->is_overruled = custom_contradicts(child, &scoped);
		entry->has_spelling = custom.spelling.data;
		if (!read_scoped(entries, &scoped, custom.is_reference, entry))
			return false;
		if (entry->has_spelling)
			attribute_read_spelling(&entries->reader, custom.spelling, &entry->value);
		return true;
	}
	if ((scope_in_force(entries) || entries->known) && custom_read_null(child, &custom) &&
	    find_scoped(entries, xml_value(custom.name, &entries->reader.text), &scoped)) {
		parsed = (struct parsed_value){ .value = property_null(&scoped) };
		entry->text = custom.text;
		return take_parsed(entries, &parsed, span_of(scoped.name), entry);
	}
	if (!custom_read(xml->schema, child, &custom, &parsed.error) ||
	    !check_custom_id(entries, &custom, &parsed.error)) {
		entry->value = custom_keep_raw(xml, child, tags, &entry->clear);
		entry->cause = entries->causes.size;
		buffer_append(&entries->causes, parsed.error.text, strlen(parsed.error.text) + 1);
		entries_report(entries, SEVERITY_WARNING, child->whole.data,
			       custom.name.size ? custom.name : child->name, parsed.error.text);
		return true;
	}
	check_custom_name(entries, &custom, child->whole.data);
	entry->text = custom.text;
	attribute_read(&entries->reader, &custom.property, custom.header, custom.text, &parsed);
	return take_parsed(entries, &parsed, custom.name, entry);
}

static bool is_definition(const struct element *element, size_t index)
{
	return element->kind == ELEMENT_KEY &&
	       text_is(element->children[index].name, NAME_DEFINITION);
}

bool element_has_definitions(const struct element *element)
{
	for (size_t i = 0; i < element->child_count; i++)
		if (is_definition(element, i))
			return true;
	return false;
}

/* Definitions have a limit of their own, which scope_define applies. */
static bool make_room(struct entries *entries, size_t count)
{
	uint64_t most = entries->reader.xml->limits->key_values;
	size_t values = count;
	struct error error;

	for (size_t i = 0; i < entries->element->child_count; i++)
		values -= is_definition(entries->element, i);
	if (values > most) {
		error_format(&error, STATUS_INVALID_DATA,
			     "the key has %zu values, and limits.key_values is %" PRIu64, values,
			     most);
		entries_report(entries, SEVERITY_ERROR, entries->element->start_tag.data,
			       span_of(""), error.text);
		return false;
	}
	if (count > entries->capacity) {
		entries->capacity = count;
		entries->items = memory_resize(entries->items, count * sizeof(struct entry));
	}
	return true;
}

static void keep_secret(struct entries *entries, struct entry *definition)
{
	const struct snapshot *today = entries->reader.xml->today;
	CLEANUP(value_release)
	struct value *revised =
		today && !entries->scope
			? secrecy_revise(today, entries->element->path.data, definition->value)
			: NULL;

	if (!revised)
		return;
	key_set(entries->definitions, revised);
	definition->value = revised;
	definition->made_secret = true;
}

/* They come first, since the attributes depend on them. Each entry still lacks its reference. */
static bool read_definitions(struct entries *entries, struct entry *children)
{
	const struct element *element = entries->element;
	struct error error = { STATUS_INVALID_DATA, "a Definition element must be empty" };

	for (size_t i = 0; i < element->child_count; i++) {
		const struct child *child = &element->children[i];

		if (!is_definition(element, i))
			continue;
		if (!entries->definitions)
			entries->definitions = key_new(span_of(""));
		children[i] = (struct entry){ .origin = ENTRY_CHILD, .whole = child->whole };
		if (!child->has_content)
			children[i].value = (struct value *)definition_tag_read(
				child->start_tag, entries->definitions, entries->reader.xml->limits,
				&error);
		if (!children[i].value) {
			entries_report(entries, SEVERITY_ERROR, child->whole.data, span_of(""),
				       error.text);
			return false;
		}
		keep_secret(entries, &children[i]);
	}
	return true;
}

bool entries_read(struct entries *entries, const struct element *element)
{
	bool typed = element->kind == ELEMENT_KEY && !text_is(element->name, NAME_UNTYPED);
	struct spans tags = element->inner_tags;

	clear(entries);
	entries->element = element;
	if (!make_room(entries, typed + element->attribute_count + element->child_count) ||
	    (element->child_count > 0 &&
	     !read_definitions(entries, entries->items + typed + element->attribute_count)))
		return false;
	if (typed)
		entries->items[entries->count++] = (struct entry){
			.value = read_key_type(entries, element->name),
			.origin = ENTRY_NAME,
			.whole = element->name,
		};
	for (size_t i = 0; i < element->attribute_count; i++)
		if (!read_attribute(entries, &element->attributes[i],
				    &entries->items[entries->count++]))
			return false;
	for (size_t i = 0; i < element->child_count; i++) {
		struct entry *entry = &entries->items[entries->count++];

		if (is_definition(element, i))
			value_ref(entry->value);
		else if (!read_child(entries, &element->children[i], &tags, entry))
			return false;
	}
	return true;
}

const struct property *global_misplaces(const struct schema *schema, struct span name)
{
	static const char *const own[] = { NAME_CHANGE_NUMBER,	 NAME_MAJOR,
					   NAME_PASSWORD_LOCK,	 "SessionKey",
					   "BINSchemaTimeStamp", "XMLSchemaTimeStamp" };
	const struct flag *flag;

	for (size_t i = 0; i < COUNT_OF(own); i++)
		if (text_is(name, own[i]))
			return NULL;
	return schema_property_named(schema, name, &flag);
}

void comment_text(struct span raw, struct buffer *out)
{
	xml_append_lines(span_between(raw.data + strlen("<!--"), span_end(raw) - strlen("-->")),
			 "\n", out);
}

void comments_list(const struct spans *comments, struct buffer *out)
{
	for (size_t i = 0; i < comments->count; i++) {
		comment_text(comments->items[i], out);
		buffer_append_char(out, '\0');
	}
}

/* Comments sort after properties, so a key that has none costs one look. */
const struct value *key_comments(const struct key *key, enum comment_place place)
{
	for (uint32_t i = key->value_count; i-- > 0 && key->values[i]->kind != VALUE_PROPERTY;)
		if (key->values[i]->kind == VALUE_COMMENT && key->values[i]->id == place)
			return key->values[i];
	return NULL;
}

void key_set_comments(struct key *key, enum comment_place place, struct span list)
{
	struct value_header header = { .id = place, .kind = VALUE_COMMENT, .type = TYPE_MULTISZ };
	CLEANUP(value_release) struct value *value = value_new(header, list);

	if (list.size)
		key_set(key, value);
	else
		key_unset(key, value);
}
