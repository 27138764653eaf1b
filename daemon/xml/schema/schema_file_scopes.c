/* Reads and edits <Scope Location="/apps/shop"> and the Definition elements in it. */
#include "daemon/xml/schema/schema_file_scopes.h"

#include "daemon/base/memory.h"
#include "daemon/xml/definition_tag.h"
#include "daemon/xml/edits.h"
#include "daemon/xml/names.h"
#include "daemon/xml/schema/schema_file_outline.h"

/* Spares most files a second parse. The second form is UTF-16, in either byte order. */
static bool may_have_scopes(struct span bytes)
{
	static const char wide[] = "S\0c\0o\0p\0e";

	return bytes.size > 0 && (memmem(bytes.data, bytes.size, NAME_SCOPE, strlen(NAME_SCOPE)) ||
				  memmem(bytes.data, bytes.size, wide, sizeof(wide) - 1));
}

static const struct element *find_database(const struct outline *outline)
{
	return outline->document.first_child->first_child;
}

static bool read_location(const struct element *element, const struct limits *limits,
			  struct buffer *path, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer typed = { 0 };

	attribute_text(element_raw(element, NAME_LOCATION), &typed);
	return path_resolve("/", buffer_span(&typed), limits, path, error) &&
	       (path->data[1] || error_set(error, STATUS_INVALID_DATA,
					   "a Scope needs a Location, which cannot be the root"));
}

static bool read_scope(struct xml_file *file, const struct element *element,
		       const struct limits *limits, struct key **root)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	struct error error;

	if (!read_location(element, limits, &path, &error))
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

struct key *schema_file_read_scopes(struct span bytes, const struct limits *limits,
				    struct problems *problems)
{
	CLEANUP(key_release) struct key *root = key_new(span_of(""));

	if (!may_have_scopes(bytes))
		return key_ref(root);

	CLEANUP(schema_outline_deinit) struct outline outline;

	if (!outline_read(&outline, bytes, limits, problems) || !find_database(&outline))
		return NULL;
	for (const struct element *child = find_database(&outline)->first_child; child;
	     child = child->next)
		if (element_is_scope(child) && !read_scope(&outline.file, child, limits, &root))
			return NULL;
	return key_ref(root);
}

struct writer {
	struct edits edits;
	const struct element *database;
	const char *line_end;
	struct key *missing; /* a tree of the definitions that the file does not have yet */
};

static struct span whole_of(const struct element *element)
{
	return span_between(element->start.data, span_end(element->end));
}

/* New children go after the last one, or else after the start tag. */
static struct buffer *append_to(struct writer *writer, const struct element *element)
{
	return edits_after(&writer->edits, span_end(element->last_child ? element->last_child->end
									: element->start));
}

static void print_start(const struct writer *writer, const char *opening, const char *name,
			struct buffer *out)
{
	const struct element *model = writer->database;
	struct span prefix = span_between(model->start.data + strlen("<"), model->name.data);

	buffer_printf(out, "%s%s%.*s%s", writer->line_end, opening, (int)prefix.size, prefix.data,
		      name);
}

static int compare_names(const void *a, const void *b)
{
	return strcmp(value_name(*(struct value *const *)a), value_name(*(struct value *const *)b));
}

static void print_definitions(const struct writer *writer, const struct key *scope,
			      struct buffer *out)
{
	CLEANUP(key_release) struct key *sorted = key_copy(scope, span_of(""));

	if (sorted->value_count > 1)
		qsort(sorted->values, sorted->value_count, sizeof(struct value *), compare_names);
	for (size_t i = 0; i < sorted->value_count; i++) {
		print_start(writer, "\t\t\t<", NAME_DEFINITION, out);
		definition_tag_print(sorted->values[i], out);
		buffer_append_string(out, "/>");
	}
}

/* A definition that reads right keeps its text. Any other is written anew. */
static void edit_scope(struct writer *writer, const struct element *element)
{
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(key_release) struct key *old = key_new(span_of(""));
	struct error error;
	struct key *missing = read_location(element, &widest_limits, &path, &error)
				      ? tree_edit(&writer->missing, path.data)
				      : NULL;

	if (!key_is_scope(missing) || !element->first_child) {
		edits_remove_line(&writer->edits, whole_of(element));
		return;
	}
	for (const struct element *child = element->first_child; child; child = child->next) {
		const struct value *definition =
			definition_tag_read(child->start, old, &widest_limits, &error);

		if (definition && value_equal(definition, key_slot(missing, definition)) &&
		    definition_tag_fixes_id(child->start, definition))
			key_unset(missing, definition);
		else
			edits_remove_line(&writer->edits, whole_of(child));
	}
	print_definitions(writer, missing, append_to(writer, element));
	key_adopt_values(missing, NULL, 0);
}

static bool add_scope(void *context, const char *path, const struct key *scope)
{
	struct writer *writer = context;
	struct buffer *out = append_to(writer, writer->database);

	print_start(writer, "\t\t<", NAME_SCOPE " " NAME_LOCATION "=\"", out);
	xml_escape(span_of(path), '"', out);
	buffer_append_string(out, "\">");
	print_definitions(writer, scope, out);
	print_start(writer, "\t\t</", NAME_SCOPE ">", out);
	return true;
}

void schema_file_write_scopes(struct buffer *bytes, const struct key *root)
{
	CLEANUP(key_release) struct key *scopes = scopes_extract(root);

	if (!key_has_content(scopes) && !may_have_scopes(buffer_span(bytes)))
		return;

	CLEANUP(buffer_deinit) struct buffer previous = { 0 };
	CLEANUP(problems_deinit) struct problems ignored = { 0 };
	CLEANUP(schema_outline_deinit) struct outline outline;

	if (!outline_read(&outline, buffer_span(bytes), &widest_limits, &ignored) ||
	    !find_database(&outline))
		return;
	previous = *bytes; /* the outline points into it */
	*bytes = (struct buffer){ 0 };

	struct span text = outline.file.decoded.text;
	struct writer writer = { { .source = text },
				 find_database(&outline),
				 encoding_line_end(text),
				 key_ref(scopes) };

	for (const struct element *child = writer.database->first_child; child; child = child->next)
		if (element_is_scope(child))
			edit_scope(&writer, child);
	scopes_walk(writer.missing, "/", add_scope, &writer);
	edits_apply(&writer.edits, bytes);
	encoding_encode(&outline.file.decoded.encoding, bytes, 0);
	edits_deinit(&writer.edits);
	key_unref(writer.missing);
}
