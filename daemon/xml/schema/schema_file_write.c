/* The new file is the previous one, or a blank one, edited where the two schemas differ. */
#include "daemon/xml/schema/schema_file_write.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/definition.h"
#include "daemon/model/schema/schema_text.h"
#include "daemon/xml/definition_tag.h"
#include "daemon/xml/edits.h"
#include "daemon/xml/names.h"
#include "daemon/xml/schema/schema_file_outline.h"
#include "daemon/xml/schema/schema_file_read.h"

static const char blank_file[] = "<?xml version=\"1.0\"?>\n"
				 "<MetaData xmlns=\"x-urn:microsoft-catalog:MetaData_V7\">\n"
				 "\t<DatabaseMeta InternalName=\"METABASE\">\n"
				 "\t\t<Collection InternalName=\"" BASE_COLLECTION "\">\n"
				 "\t\t\t<Property InternalName=\"Location\" Type=\"WSTR\"/>\n"
				 "\t\t</Collection>\n"
				 "\t\t<Collection InternalName=\"" PROPERTY_COLLECTION "\"/>\n"
				 "\t</DatabaseMeta>\n"
				 "</MetaData>\n";

enum depth {
	DEPTH_COLLECTION = 2,
	DEPTH_PROPERTY,
	DEPTH_FLAG,
};

enum {
	MOST_FIELDS = 11
};

struct writer {
	const struct schema *schema, *old;
	struct key *missing; /* a tree of the scopes' definitions that the file lacks, or NULL */
	struct edits edits;
	struct buffer *out;	      /* the text of the latest edit */
	const struct element *opened; /* the last <a/> that has gained a child */
	const char *line_end;
	struct buffer word;
	struct span prefix; /* of the elements' names */
};

/* The attributes that say what a definition is. */
struct fields {
	struct field {
		const char *name;
		struct buffer text;
		bool absent, is_list;
		bool written;
	} items[MOST_FIELDS];
	size_t count;
	bool stale; /* the same text in the file might now mean something else */
};

static void fields_deinit(struct fields *fields)
{
	for (size_t i = 0; i < fields->count; i++)
		buffer_deinit(&fields->items[i].text);
}

static struct field *add_text(struct fields *fields, const char *name, const char *text)
{
	struct field *field = &fields->items[fields->count++];

	*field = (struct field){ .name = name, .absent = !text };
	buffer_append_string(&field->text, text ? text : "");
	return field;
}

static struct field *add_number(struct fields *fields, const char *name, uint32_t number)
{
	struct field *field = add_text(fields, name, "");

	text_append_number(&field->text, number);
	return field;
}

static void add_bound(struct fields *fields, const char *name, const char *text, uint32_t number)
{
	if (number)
		add_number(fields, name, number);
	else
		add_text(fields, name, text);
}

static void add_property(struct fields *fields, const struct property *property)
{
	add_text(fields, "InternalName", property->name);
	add_number(fields, "ID", property->id);
	add_text(fields, "Type", syntax_name(property->syntax));
	user_type_print(property->user_type, &add_text(fields, "UserType", "")->text);
	attributes_print(property->attributes, &add_text(fields, "Attributes", "")->text);
	add_text(fields, "DefaultValue", property->default_text)->is_list =
		data_type_is_list(syntax_data_type(property->syntax));
	add_bound(fields, "StartingNumber", property->minimum_text, property->minimum);
	add_bound(fields, "EndingNumber", property->maximum_text, property->maximum);
	add_text(fields, "Choices", property->choices);
	add_text(fields, "Pattern", property->pattern);
	add_text(fields, "Description", property->description);
}

static void add_flag(struct fields *fields, const struct flag *flag)
{
	add_text(fields, "InternalName", flag->name);
	add_number(fields, "Value", flag->mask);
	add_number(fields, "ID", flag->id);
}

static void add_key_type(struct fields *fields, const struct key_type *key_type)
{
	add_text(fields, "InternalName", key_type->name);
	add_text(fields, "Description", key_type->description);
}

static void new_line(struct writer *writer, enum depth depth)
{
	buffer_append_string(writer->out, writer->line_end);
	buffer_append(writer->out, "\t\t\t\t", depth);
}

/* In a list, a run of plain spaces would look like a line end that a formatter has flattened. */
static void write_value(struct writer *writer, const struct field *field)
{
	struct span text = buffer_span(&field->text);

	buffer_append_char(writer->out, '"');
	for (size_t i = 0; i < text.size; i++) {
		if (field->is_list && text.data[i] == '\n')
			new_line(writer, DEPTH_PROPERTY);
		else if (field->is_list && i > 0 && memcmp(&text.data[i - 1], "  ", 2) == 0)
			buffer_append_string(writer->out, "&#32;");
		else
			xml_escape((struct span){ &text.data[i], 1 }, '"', writer->out);
	}
	buffer_append_char(writer->out, '"');
}

static void write_fields(struct writer *writer, const struct fields *fields)
{
	for (size_t i = 0; i < fields->count; i++) {
		if (fields->items[i].absent || fields->items[i].written)
			continue;
		buffer_printf(writer->out, " %s=", fields->items[i].name);
		write_value(writer, &fields->items[i]);
	}
}

static void write_start(struct writer *writer, enum depth depth, const char *name,
			const struct fields *fields, const char *ending)
{
	new_line(writer, depth);
	buffer_printf(writer->out, "<%.*s%s", (int)writer->prefix.size, writer->prefix.data, name);
	write_fields(writer, fields);
	buffer_append_string(writer->out, ending);
}

static struct span prefix_of(const struct element *element)
{
	return span_between(element->start.data + strlen("<"), element->name.data);
}

static void write_end(struct writer *writer, enum depth depth, struct span prefix, struct span name)
{
	new_line(writer, depth);
	buffer_printf(writer->out, "</%.*s%.*s>", (int)prefix.size, prefix.data, QUOTE(name));
}

static void write_flags(struct writer *writer, const struct flag *flag, const struct flag *end)
{
	for (; flag < end; flag++) {
		CLEANUP(fields_deinit) struct fields fields = { 0 };

		add_flag(&fields, flag);
		write_start(writer, DEPTH_FLAG, "Flag", &fields, "/>");
	}
}

static void write_property(struct writer *writer, const struct property *property)
{
	CLEANUP(fields_deinit) struct fields fields = { 0 };

	add_property(&fields, property);
	write_start(writer, DEPTH_PROPERTY, "Property", &fields, property->flag_count ? ">" : "/>");
	write_flags(writer, property->flags, property->flags + property->flag_count);
	if (property->flag_count)
		write_end(writer, DEPTH_PROPERTY, writer->prefix, span_of("Property"));
}

static void write_member(struct writer *writer, const struct property *member)
{
	new_line(writer, DEPTH_PROPERTY);
	buffer_printf(writer->out,
		      "<%.*sProperty InheritsPropertiesFrom=\"" PROPERTY_COLLECTION ":%s\"/>",
		      (int)writer->prefix.size, writer->prefix.data, member->name);
}

static void write_key_type(struct writer *writer, const struct key_type *key_type)
{
	CLEANUP(fields_deinit) struct fields fields = { 0 };

	add_key_type(&fields, key_type);
	add_text(&fields, "InheritsPropertiesFrom", BASE_COLLECTION);
	write_start(writer, DEPTH_COLLECTION, "Collection", &fields, ">");
	for (size_t i = 0; i < key_type->id_count; i++)
		write_member(writer, schema_property(writer->schema, key_type->ids[i]));
	write_end(writer, DEPTH_COLLECTION, writer->prefix, span_of("Collection"));
}

static const char *before_space(const char *at)
{
	while (xml_is_space(at[-1]))
		at--;
	return at;
}

static void drop(struct writer *writer, const struct element *element)
{
	edits_remove_line(&writer->edits,
			  span_between(element->start.data, span_end(element->end)));
}

/* Goes to where a last child belongs. This may be repeated, and `leave` must follow. */
static void enter(struct writer *writer, const struct element *element)
{
	const char *end = element->end.data;

	if (element->end.size > 0) {
		writer->out = edits_after(&writer->edits, before_space(end));
	} else if (writer->opened != element) {
		writer->opened = element;
		writer->out = edits_replace(&writer->edits,
					    span_between(before_space(end - strlen("/>")), end));
		buffer_append_char(writer->out, '>');
	}
}

static void leave(struct writer *writer, const struct element *element, enum depth depth)
{
	if (writer->opened == element)
		write_end(writer, depth, prefix_of(element), element->name);
}

static void edit_attribute(struct writer *writer, const struct xml_raw_attribute *attribute,
			   const struct field *old, struct field *field, bool stale)
{
	field->written = true;
	if (!stale && old->absent == field->absent &&
	    span_equal(buffer_span(&old->text), buffer_span(&field->text)))
		return;

	const char *start = field->absent ? attribute->whole.data : attribute->value.data - 1;

	writer->out =
		edits_replace(&writer->edits, span_between(start, span_end(attribute->whole)));
	if (!field->absent)
		write_value(writer, field);
}

static void edit_tag(struct writer *writer, const struct element *element, const struct fields *old,
		     struct fields *fields)
{
	struct span rest = xml_raw_attributes(element->start);

	for (struct xml_raw_attribute each; xml_next_raw_attribute(&rest, &each);)
		for (size_t i = 0; i < fields->count; i++)
			if (text_is(each.name, fields->items[i].name))
				edit_attribute(writer, &each, &old->items[i], &fields->items[i],
					       old->stale);
	writer->out = edits_after(&writer->edits, before_space(rest.data));
	write_fields(writer, fields);
}

static void edit_flag(struct writer *writer, const struct element *element, const struct flag *old,
		      const struct flag *flag)
{
	CLEANUP(fields_deinit) struct fields before = { 0 }, after = { 0 };

	add_flag(&before, old);
	add_flag(&after, flag);
	edit_tag(writer, element, &before, &after);
}

static void edit_flags(struct writer *writer, const struct element *element, const struct flag *old,
		       const struct property *property)
{
	const struct flag *next = property->flags, *end = next + property->flag_count;

	for (const struct element *child = element->first_child; child;
	     child = child->next, old++) {
		const struct flag *flag = next;

		while (flag < end && !text_is(span_of(old->name), flag->name))
			flag++;
		if (flag == end) {
			drop(writer, child);
			continue;
		}
		writer->out = edits_after(&writer->edits, before_space(child->start.data));
		write_flags(writer, next, flag);
		edit_flag(writer, child, old, flag);
		next = flag + 1;
	}
	if (next < end)
		enter(writer, element);
	write_flags(writer, next, end);
	leave(writer, element, DEPTH_PROPERTY);
}

static void edit_property(struct writer *writer, const struct element *element,
			  const struct property *old, const struct property *property)
{
	CLEANUP(fields_deinit) struct fields before = { 0 }, after = { 0 };

	add_property(&before, old);
	before.stale = old->syntax != property->syntax || !property_same_flags(old, property);
	add_property(&after, property);
	edit_tag(writer, element, &before, &after);
	edit_flags(writer, element, old->flags, property);
}

static void edit_properties(struct writer *writer, const struct element *collection)
{
	const struct property *property;
	bool has_key_type = false; /* the old schema has it even where the file does not */

	for (const struct element *child = collection->first_child; child; child = child->next) {
		struct span name = element_word(child, "InternalName", &writer->word);
		const struct property *old = schema_property_called(writer->old, name);

		has_key_type |= old->id == ID_KEY_TYPE;
		property = schema_property_called(writer->schema, name);
		if (!property)
			drop(writer, child);
		else if (!property_equal(old, property))
			edit_property(writer, child, old, property);
	}
	for (size_t i = 0; (property = schema_property_at(writer->schema, i)); i++) {
		if (property->id == ID_KEY_TYPE
			    ? has_key_type
			    : schema_property_called(writer->old, span_of(property->name)) != NULL)
			continue;
		enter(writer, collection);
		write_property(writer, property);
	}
	leave(writer, collection, DEPTH_COLLECTION);
}

static void edit_key_type(struct writer *writer, const struct element *element,
			  const struct key_type *old, const struct key_type *key_type)
{
	CLEANUP(fields_deinit) struct fields before = { 0 }, after = { 0 };

	add_key_type(&before, old);
	add_key_type(&after, key_type);
	edit_tag(writer, element, &before, &after);
	for (const struct element *child = element->first_child; child; child = child->next) {
		if (!schema_lists(writer->schema, key_type,
				  element_member_name(child, &writer->word)))
			drop(writer, child);
	}
	for (size_t i = 0; i < key_type->id_count; i++) {
		const struct property *member = schema_property(writer->schema, key_type->ids[i]);

		if (schema_lists(writer->old, old, span_of(member->name)))
			continue;
		enter(writer, element);
		write_member(writer, member);
	}
	leave(writer, element, DEPTH_COLLECTION);
}

static void edit_collection(struct writer *writer, const struct element *element)
{
	struct span name = element_word(element, "InternalName", &writer->word);
	const struct key_type *old = schema_key_type(writer->old, name);
	const struct key_type *key_type = schema_key_type(writer->schema, name);

	if (text_is(name, PROPERTY_COLLECTION))
		edit_properties(writer, element);
	else if (old && key_type)
		edit_key_type(writer, element, old, key_type);
	else if (old)
		drop(writer, element);
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(value_name(*(struct value *const *)a), value_name(*(struct value *const *)b));
}

/* Takes them off the scope, so that they are written once. */
static void write_definitions(struct writer *writer, struct key *scope)
{
	qsort(scope->values, scope->value_count, sizeof(struct value *), compare_names);
	for (size_t i = 0; i < scope->value_count; i++) {
		write_start(writer, DEPTH_PROPERTY, NAME_DEFINITION, &(struct fields){ 0 }, "");
		definition_tag_print(scope->values[i], writer->out);
		buffer_append_string(writer->out, "/>");
	}
	key_adopt_values(scope, NULL, 0);
}

static bool write_scope(void *context, const char *path, const struct key *scope)
{
	CLEANUP(fields_deinit) struct fields fields = { 0 };
	CLEANUP(key_release) struct key *copy = key_copy(scope, span_of(""));
	struct writer *writer = context;

	add_text(&fields, NAME_LOCATION, path);
	write_start(writer, DEPTH_COLLECTION, NAME_SCOPE, &fields, ">");
	write_definitions(writer, copy);
	write_end(writer, DEPTH_COLLECTION, writer->prefix, span_of(NAME_SCOPE));
	return true;
}

/* The scope's key may have been renamed to another case. */
static void edit_location(struct writer *writer, const struct element *element, const char *path)
{
	CLEANUP(fields_deinit) struct fields before = { 0 }, after = { 0 };

	add_text(&before, NAME_LOCATION, path);
	tree_spell(writer->missing, path, &add_text(&after, NAME_LOCATION, "")->text);
	edit_tag(writer, element, &before, &after);
}

/* A definition that reads right keeps its text. Any other is written anew. */
static void edit_scope(struct writer *writer, const struct element *element)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(key_release) struct key *old = key_new(span_of(""));
	struct error error;
	struct key *missing = element_location(element, &widest_limits, &path, &error)
				      ? tree_edit(&writer->missing, path.data)
				      : NULL;

	if (!key_is_scope(missing) || !element->first_child) {
		drop(writer, element);
		return;
	}
	edit_location(writer, element, path.data);
	for (const struct element *child = element->first_child; child; child = child->next) {
		const struct value *definition =
			definition_tag_read(child->start, old, &widest_limits, &error);

		if (definition && value_equal(definition, key_slot(missing, definition)) &&
		    definition_tag_fixes_id(child->start, definition))
			key_unset(missing, definition);
		else
			drop(writer, child);
	}
	enter(writer, element);
	if (missing->value_count > 0)
		write_definitions(writer, missing);
}

static void edit_database(struct writer *writer, const struct element *database)
{
	const struct key_type *key_type;

	for (const struct element *child = database->first_child; child; child = child->next) {
		if (text_is(child->name, "Collection"))
			edit_collection(writer, child);
		else if (element_is_scope(child) && writer->missing)
			edit_scope(writer, child);
	}
	enter(writer, database);
	for (size_t i = 0; (key_type = schema_key_type_at(writer->schema, i)); i++)
		if (!schema_key_type(writer->old, span_of(key_type->name)))
			write_key_type(writer, key_type);
	if (writer->missing)
		scopes_walk(writer->missing, "/", write_scope, writer);
}

/* False, with nothing written, if `previous` is no schema. */
static bool edit_file(const struct schema *schema, const struct key *root, struct span previous,
		      struct buffer *out)
{
	const struct limits limits = { .file_bytes = previous.size };
	CLEANUP(problems_deinit) struct problems problems = { 0 };
	CLEANUP(schema_outline_deinit) struct outline outline;
	CLEANUP(schema_release)
	struct schema *old = outline_read(&outline, previous, &limits, &problems)
				     ? outline_schema(&outline)
				     : NULL;
	struct span text = outline.file.decoded.text;
	size_t start = out->size;

	if (!old)
		return false;

	struct writer writer = { .schema = schema,
				 .old = old,
				 .missing = root ? scopes_extract(root) : NULL,
				 .edits.source = text,
				 .line_end = encoding_line_end(text) };

	writer.prefix = prefix_of(outline.document.first_child);
	edit_database(&writer, outline.document.first_child->first_child);
	edits_apply(&writer.edits, out);
	encoding_encode(&outline.file.decoded.encoding, out, start);
	edits_deinit(&writer.edits);
	key_unref(writer.missing);
	buffer_deinit(&writer.word);
	return true;
}

void schema_file_write(const struct schema *schema, const struct key *root, struct span previous,
		       struct buffer *out)
{
	if (!edit_file(schema, root, previous, out))
		edit_file(schema, root, span_of(blank_file), out);
}
