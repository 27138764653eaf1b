/* Checks the elements of MBSchema.xml and makes definitions of them. */
#include "daemon/xml/schema/schema_file_read.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/model/schema/text_rules.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/xml/definition_tag.h"
#include "daemon/xml/names.h"
#include "daemon/xml/schema/schema_file_outline.h"

#define FAIL(element, ...) \
	(reader->errors++, xml_fail(reader->file, (element)->start.data, __VA_ARGS__))

enum {
	MOST_ERRORS = 100
};

/* The attributes that each element may have, those that only IIS uses among them. */
static const char *const property_attributes[] = {
	"InternalName",	  "ID",		  "Type",	 "UserType",  "Attributes",  "DefaultValue",
	"StartingNumber", "EndingNumber", "Description", "MetaFlags", "MetaFlagsEx", "PublicName",
	"Choices",	  "Pattern",	  NULL,
};
static const char *const flag_attributes[] = { "InternalName", "Value", "ID", "PublicName", NULL };
static const char *const member_attributes[] = { "InheritsPropertiesFrom", "MetaFlags",
						 "MetaFlagsEx", NULL };
static const char *const collection_attributes[] = {
	"InternalName",	      "Description", "InheritsPropertiesFrom",
	"ContainerClassList", "MetaFlags",   "MetaFlagsEx",
	"PublicName",	      NULL,
};

struct reader {
	struct xml_file *file;
	struct schema *schema;
	struct buffer word;
	size_t errors;
	bool has_key_type; /* the file's own definition of KeyType */
};

/* A property, and the memory that it points to. */
struct builder {
	struct property property;
	struct flag flags[SCHEMA_MOST_FLAGS];
	struct buffer flag_names[SCHEMA_MOST_FLAGS];
	struct buffer name, default_text, description, minimum, maximum, choices, pattern;
};

static void builder_deinit(struct builder *builder)
{
	for (size_t i = 0; i < builder->property.flag_count; i++)
		buffer_deinit(&builder->flag_names[i]);
	buffer_deinit(&builder->name);
	buffer_deinit(&builder->default_text);
	buffer_deinit(&builder->description);
	buffer_deinit(&builder->minimum);
	buffer_deinit(&builder->maximum);
	buffer_deinit(&builder->choices);
	buffer_deinit(&builder->pattern);
}

static void warn(struct reader *reader, const char *at, const char *text)
{
	problems_add(reader->file->problems, SEVERITY_WARNING, xml_place(reader->file, at), "%s",
		     text);
}

static void warn_of_attribute(struct reader *reader, struct span name, const char *const *known)
{
	struct suggestion suggestion = { .typed = name };
	struct error error;

	for (; *known; known++)
		suggestion_consider(&suggestion, *known);
	suggestion_refuse(&suggestion, "attribute", &error);
	warn(reader, name.data, error.text);
}

static bool check_attributes(struct reader *reader, const struct element *element,
			     const char *const *known)
{
	struct span rest = xml_raw_attributes(element->start);
	unsigned seen = 0;

	for (struct xml_raw_attribute each; xml_next_raw_attribute(&rest, &each);) {
		unsigned i = 0;

		while (known[i] && !text_is(each.name, known[i]))
			i++;
		if (!known[i])
			warn_of_attribute(reader, each.name, known);
		else if (seen & 1U << i)
			return FAIL(element, "%s is given twice", known[i]);
		seen |= 1U << i;
	}
	return true;
}

static bool expect(struct reader *reader, const struct element *element, const char *name)
{
	return text_is(element->name, name) ||
	       FAIL(element, "expected <%s>, not <%.*s>", name, QUOTE(element->name));
}

static bool expect_empty(struct reader *reader, const struct element *element)
{
	return !element->first_child ||
	       FAIL(element->first_child, "<%.*s> cannot stand inside this <%.*s>",
		    QUOTE(element->first_child->name), QUOTE(element->name));
}

static bool has(const struct element *element, const char *attribute)
{
	return element_raw(element, attribute).data != NULL;
}

static bool require(struct reader *reader, const struct element *element, const char *attribute)
{
	return has(element, attribute) ||
	       FAIL(element, "this <%.*s> has no %s", QUOTE(element->name), attribute);
}

static struct span word(struct reader *reader, const struct element *element, const char *attribute)
{
	return element_word(element, attribute, &reader->word);
}

static bool refuse_value(struct reader *reader, const struct element *element,
			 const char *attribute, const char *expected)
{
	struct span text = word(reader, element, attribute);

	reader->errors++;
	return xml_fail(reader->file, element_raw(element, attribute).data,
			"%s must be %s, not '%.*s'", attribute, expected, QUOTE(text));
}

static bool read_number(struct reader *reader, const struct element *element, const char *attribute,
			uint32_t *number)
{
	return !has(element, attribute) || dword_parse(word(reader, element, attribute), number) ||
	       refuse_value(reader, element, attribute, "a number from 0 to 4294967295");
}

static bool read_name(struct reader *reader, const struct element *element, struct buffer *storage,
		      const char **name)
{
	*name = element_word(element, "InternalName", storage).data;
	return require(reader, element, "InternalName");
}

static const char *read_description(const struct element *element, struct buffer *storage)
{
	attribute_text(element_raw(element, "Description"), storage);
	return buffer_string(storage);
}

static bool read_flag(struct reader *reader, const struct element *element, struct builder *builder)
{
	size_t index = builder->property.flag_count;

	if (!expect(reader, element, "Flag") || !expect_empty(reader, element))
		return false;
	if (index == SCHEMA_MOST_FLAGS)
		return FAIL(element, "a property has at most %d flags", SCHEMA_MOST_FLAGS);
	builder->property.flag_count++;
	return check_attributes(reader, element, flag_attributes) &&
	       read_name(reader, element, &builder->flag_names[index],
			 &builder->flags[index].name) &&
	       require(reader, element, "Value") && require(reader, element, "ID") &&
	       read_number(reader, element, "Value", &builder->flags[index].mask) &&
	       read_number(reader, element, "ID", &builder->flags[index].id);
}

static bool read_kind(struct reader *reader, const struct element *element,
		      struct property *property)
{
	if (!syntax_parse(word(reader, element, "Type"), &property->syntax))
		return refuse_value(reader, element, "Type", syntax_choices().text);
	if (has(element, "UserType") &&
	    !user_type_parse(word(reader, element, "UserType"), &property->user_type))
		return refuse_value(reader, element, "UserType",
				    "IIS_MD_UT_SERVER, IIS_MD_UT_FILE, IIS_MD_UT_WAM, "
				    "ASP_MD_UT_APP or a number");
	if (word(reader, element, "Attributes").size > 0 &&
	    !attributes_parse(word(reader, element, "Attributes"), &property->attributes))
		return refuse_value(reader, element, "Attributes",
				    "NO_ATTRIBUTES, or any of INHERIT, SECURE, REFERENCE, VOLATILE "
				    "and INSERT_PATH joined by '|'");
	return true;
}

/* XML formatters turn the line ends and tabs of a list into spaces. */
static bool looks_flattened(struct span raw)
{
	raw = text_trim(raw);
	return !memchr(raw.data, '\n', raw.size) && !memchr(raw.data, '\r', raw.size) &&
	       memmem(raw.data, raw.size, "  ", 2);
}

static void read_default(struct reader *reader, const struct element *element,
			 struct builder *builder)
{
	enum data_type type = syntax_data_type(builder->property.syntax);
	struct span raw = element_raw(element, "DefaultValue");
	bool is_never_empty =
		data_type_is_number(type) || syntax_has(builder->property.syntax, IS_TYPED_TEXT);

	if (!raw.data || (is_never_empty && text_trim(raw).size == 0))
		return;
	if (data_type_is_list(type))
		xml_unescape(raw, &builder->default_text);
	else
		attribute_text(raw, &builder->default_text);
	if (data_type_is_list(type) && looks_flattened(raw))
		warn(reader, raw.data,
		     "this list has a run of spaces, which may be a line end that an XML tool "
		     "removed; a new default is then read as one item, so put each item on its own "
		     "line");
	builder->property.default_text = buffer_string(&builder->default_text);
}

static const char *read_text(const struct element *element, const char *attribute,
			     struct buffer *storage)
{
	if (!has(element, attribute))
		return NULL;
	attribute_text(element_raw(element, attribute), storage);
	return buffer_string(storage);
}

static bool read_range(struct reader *reader, const struct element *element,
		       struct builder *builder)
{
	struct property *property = &builder->property;

	if (!syntax_has(property->syntax, TAKES_BOUNDS))
		return read_number(reader, element, "StartingNumber", &property->minimum) &&
		       read_number(reader, element, "EndingNumber", &property->maximum);
	property->minimum_text = read_text(element, "StartingNumber", &builder->minimum);
	property->maximum_text = read_text(element, "EndingNumber", &builder->maximum);
	return true;
}

/* We write &#10; between them, which XML tools keep. People may also start a new line. */
static bool read_choices(struct reader *reader, const struct element *element,
			 struct builder *builder)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct span raw = element_raw(element, "Choices");
	struct error error;

	if (!raw.data)
		return true;
	xml_unescape(raw, &text);

	const char *rest = buffer_string(&text);

	for (struct span line; choices_next(&rest, &line);)
		if (text_trim(line).size > 0 &&
		    !choices_append(&builder->choices, text_trim(line), &error))
			return FAIL(element, "%s", error.text);
	builder->property.choices = buffer_string(&builder->choices);
	return true;
}

static bool read_builder(struct reader *reader, const struct element *element,
			 struct builder *builder)
{
	struct property *property = &builder->property;

	*property = (struct property){ .user_type = USER_TYPE_SERVER, .flags = builder->flags };
	if (!check_attributes(reader, element, property_attributes) ||
	    !read_name(reader, element, &builder->name, &property->name) ||
	    !require(reader, element, "ID") || !require(reader, element, "Type") ||
	    !read_number(reader, element, "ID", &property->id) ||
	    !read_kind(reader, element, property) || !read_range(reader, element, builder) ||
	    !read_choices(reader, element, builder))
		return false;
	property->pattern = read_text(element, "Pattern", &builder->pattern);
	read_default(reader, element, builder);
	property->description = read_description(element, &builder->description);
	for (const struct element *child = element->first_child; child; child = child->next) {
		if (!read_flag(reader, child, builder))
			return false;
	}
	return true;
}

static bool read_property(struct reader *reader, const struct element *element)
{
	CLEANUP(builder_deinit) struct builder builder = { 0 };
	struct error error;

	if (!expect(reader, element, "Property") || !read_builder(reader, element, &builder))
		return false;

	const struct property *old =
		schema_property_called(reader->schema, span_of(builder.property.name));

	if (old && (old->id != ID_KEY_TYPE || reader->has_key_type))
		return FAIL(element, "the property %s is defined twice", old->name);
	reader->has_key_type |= old != NULL;
	return schema_put_property(reader->schema, &builder.property, &error) ||
	       FAIL(element, "%s", error.text);
}

static bool read_member(struct reader *reader, const struct element *element, uint32_t *id)
{
	struct error error;

	if (!expect(reader, element, "Property") || !expect_empty(reader, element))
		return false;

	struct span name = element_member_name(element, &reader->word);
	const struct property *property = schema_property_called(reader->schema, name);

	if (name.size == 0)
		return FAIL(element,
			    "define a property in the collection " PROPERTY_COLLECTION
			    ", and list it here as InheritsPropertiesFrom=\"" PROPERTY_COLLECTION
			    ":Name\"");
	if (!property) {
		schema_unknown_property(reader->schema, name, &error);
		return FAIL(element, "%s", error.text);
	}
	*id = property->id;
	return check_attributes(reader, element, member_attributes);
}

static bool read_key_type(struct reader *reader, const struct element *element)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 }, description = { 0 };
	CLEANUP(memory_release) uint32_t *ids = NULL;
	struct key_type key_type = { .description = read_description(element, &description) };
	struct span parent = word(reader, element, "InheritsPropertiesFrom");
	struct error error;

	if (parent.size > 0 && !text_is(parent, BASE_COLLECTION))
		return refuse_value(reader, element, "InheritsPropertiesFrom", BASE_COLLECTION);
	if (!check_attributes(reader, element, collection_attributes) ||
	    !read_name(reader, element, &name, &key_type.name))
		return false;
	if (schema_key_type(reader->schema, span_of(key_type.name)))
		return FAIL(element, "the key type %s is defined twice", key_type.name);
	for (const struct element *child = element->first_child; child; child = child->next) {
		ids = memory_extend(ids, key_type.id_count, sizeof(*ids));
		if (!read_member(reader, child, &ids[key_type.id_count++]))
			return false;
	}
	key_type.ids = ids;
	return schema_put_key_type(reader->schema, &key_type, &error) ||
	       FAIL(element, "%s", error.text);
}

static bool check_base_collection(struct reader *reader, const struct element *collection)
{
	for (const struct element *child = collection->first_child; child; child = child->next) {
		if (!text_is(word(reader, child, "InternalName"), "Location"))
			return FAIL(child,
				    BASE_COLLECTION " holds Location alone; define a property in "
						    "the collection " PROPERTY_COLLECTION);
		if (!expect_empty(reader, child))
			return false;
	}
	return true;
}

static bool read_properties(struct reader *reader, const struct element *database)
{
	const struct element *found = NULL;

	for (const struct element *child = database->first_child; child; child = child->next) {
		if (!element_is_collection(child, PROPERTY_COLLECTION))
			continue;
		if (found)
			return FAIL(child,
				    "the collection " PROPERTY_COLLECTION " is defined twice");
		found = child;
	}
	if (!found)
		return FAIL(database, "the collection " PROPERTY_COLLECTION
				      ", which defines the properties, is missing");
	for (const struct element *child = found->first_child; child; child = child->next) {
		if (reader->errors < MOST_ERRORS)
			read_property(reader, child);
	}
	return reader->errors == 0;
}

static void read_other(struct reader *reader, const struct element *element)
{
	if (text_is(element->name, "ServerWiring"))
		expect_empty(reader, element);
	else if (element_is_collection(element, BASE_COLLECTION))
		check_base_collection(reader, element);
	else if (expect(reader, element, "Collection") &&
		 !element_is_collection(element, PROPERTY_COLLECTION))
		read_key_type(reader, element);
}

static bool read_root(struct reader *reader, const struct element *root)
{
	const struct element *database = root->first_child;

	if (!database)
		return FAIL(root, "the schema is empty: it has no <DatabaseMeta>");
	if (!expect(reader, database, "DatabaseMeta"))
		return false;
	if (database->next)
		return FAIL(database->next, "<%.*s> cannot follow </DatabaseMeta>",
			    QUOTE(database->next->name));
	if (!read_properties(reader, database))
		return false;
	for (const struct element *child = database->first_child; child; child = child->next) {
		if (reader->errors < MOST_ERRORS && !element_is_scope(child))
			read_other(reader, child);
	}
	return reader->errors == 0;
}

struct schema *outline_schema(struct outline *outline)
{
	struct reader reader = { .file = &outline->file, .schema = schema_new() };

	if (!read_root(&reader, outline->document.first_child))
		schema_release(&reader.schema);
	buffer_deinit(&reader.word);
	return reader.schema;
}

static bool read_scope(struct xml_file *file, const struct element *element,
		       const struct limits *limits, struct key **root)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct error error;

	if (!element_location(element, limits, &path, &error))
		return xml_fail(file, element->start.data, "%s", error.text);
	if (scope_find(*root, path.data) || tree_find(*root, path.data))
		return xml_fail(
			file, element->start.data,
			"%s is, contains or lies in an earlier scope, and scopes do not nest",
			path.data);
	for (const struct element *child = element->first_child; child; child = child->next) {
		if (!text_is(child->name, NAME_DEFINITION) || child->first_child)
			return xml_fail(file, child->start.data,
					"a Scope holds only empty Definition elements");
		if (!definition_tag_read(child->start, tree_make(root, path.data), limits, &error))
			return xml_fail(file, child->start.data, "%s", error.text);
	}
	return true;
}

static struct key *read_scopes(struct outline *outline, const struct limits *limits)
{
	CLEANUP(key_release) struct key *root = key_new(span_of(""));
	const struct element *database = outline->document.first_child->first_child;

	for (const struct element *child = database->first_child; child; child = child->next)
		if (element_is_scope(child) && !read_scope(&outline->file, child, limits, &root))
			return NULL;
	return key_ref(root);
}

struct schema *schema_file_read(struct span bytes, const struct limits *limits, struct key **scopes,
				struct problems *problems)
{
	CLEANUP(schema_outline_deinit) struct outline outline;
	struct schema *schema =
		outline_read(&outline, bytes, limits, problems) ? outline_schema(&outline) : NULL;

	if (schema && scopes && !(*scopes = read_scopes(&outline, limits)))
		schema_release(&schema);
	return schema;
}
