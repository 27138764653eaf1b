/* Parses MBSchema.xml into a tree of elements, for its reader and its writer. */
#include "daemon/xml/schema/schema_file_outline.h"

#include "daemon/base/memory.h"
#include "daemon/model/tree/path.h"
#include "daemon/xml/names.h"

/* Room for the largest schema. */
enum {
	MOST_ELEMENTS = 2000000
};

static bool on_start(void *context, const struct xml_tag *tag)
{
	struct outline *outline = context;
	struct element *parent = outline->open;

	if (++outline->count > MOST_ELEMENTS)
		return xml_fail(&outline->file, tag->raw.data, "a schema has at most %d elements",
				MOST_ELEMENTS);
	if (tag->depth == 0 && !text_is(xml_local_name(tag->name), "MetaData"))
		return xml_fail(&outline->file, tag->raw.data,
				"this is not a schema: it starts with <%.*s>, not <MetaData>",
				QUOTE(tag->name));
	outline->open = NEW(struct element);
	*outline->open = (struct element){ .name = xml_local_name(tag->name),
					   .start = tag->raw,
					   .parent = parent };
	*(parent->last_child ? &parent->last_child->next : &parent->first_child) = outline->open;
	parent->last_child = outline->open;
	return true;
}

static bool on_end(void *context, const struct xml_tag *tag)
{
	struct outline *outline = context;

	outline->open->end = tag->raw;
	outline->open = outline->open->parent;
	return true;
}

/* Such text is most likely a definition that has lost its <. */
static bool on_stray(void *context, struct span raw)
{
	struct outline *outline = context;

	if (raw.size >= 2 && memcmp(raw.data, "<?", 2) == 0)
		return true;
	return xml_fail(&outline->file, raw.data, "this text is outside any tag or comment");
}

bool outline_read(struct outline *outline, struct span bytes, const struct limits *limits,
		  struct problems *problems)
{
	static const struct xml_handlers handlers = { .start = on_start,
						      .end = on_end,
						      .stray = on_stray };

	*outline = (struct outline){ .open = &outline->document };
	return xml_open(&outline->file, bytes, limits, problems) &&
	       xml_parse(&outline->file, &handlers, outline);
}

static void free_elements(struct element *element)
{
	while (element) {
		struct element *next = element->next;

		free_elements(element->first_child);
		free(element);
		element = next;
	}
}

void schema_outline_deinit(struct outline *outline)
{
	free_elements(outline->document.first_child);
	xml_close(&outline->file);
}

struct span element_raw(const struct element *element, const char *attribute)
{
	struct span rest = xml_raw_attributes(element->start);

	for (struct xml_raw_attribute each; xml_next_raw_attribute(&rest, &each);)
		if (text_is(each.name, attribute))
			return each.value;
	return (struct span){ 0 };
}

void attribute_text(struct span raw, struct buffer *out)
{
	size_t start = 0;

	for (size_t i = 0; i < raw.size; i++) {
		if (!xml_is_space(raw.data[i]))
			continue;
		xml_unescape((struct span){ raw.data + start, i - start }, out);
		buffer_append_char(out, ' ');
		i += raw.data[i] == '\r' && i + 1 < raw.size && raw.data[i + 1] == '\n';
		start = i + 1;
	}
	if (start < raw.size)
		xml_unescape((struct span){ raw.data + start, raw.size - start }, out);
}

struct span element_word(const struct element *element, const char *attribute,
			 struct buffer *storage)
{
	storage->size = 0;
	attribute_text(element_raw(element, attribute), storage);
	buffer_append_char(storage, '\0');

	struct span word = text_trim((struct span){ storage->data, storage->size - 1 });

	storage->data[span_end(word) - storage->data] = '\0';
	return word;
}

bool element_is_collection(const struct element *element, const char *name)
{
	CLEANUP(buffer_deinit) struct buffer storage = { 0 };

	return text_is(element->name, "Collection") &&
	       text_is(element_word(element, "InternalName", &storage), name);
}

bool element_is_scope(const struct element *element)
{
	return span_equal(element->name, span_of(NAME_SCOPE));
}

struct span element_member_name(const struct element *element, struct buffer *storage)
{
	struct span reference = element_word(element, "InheritsPropertiesFrom", storage);
	const char *colon = memchr(reference.data, ':', reference.size);

	if (!colon || !text_is(text_trim(span_between(reference.data, colon)), PROPERTY_COLLECTION))
		return span_of("");
	return text_trim(span_between(colon + 1, span_end(reference)));
}

bool element_location(const struct element *element, const struct limits *limits,
		      struct buffer *path, struct error *error)
{
	CLEANUP(buffer_deinit) struct buffer typed = { 0 };

	attribute_text(element_raw(element, NAME_LOCATION), &typed);
	return path_resolve("/", buffer_span(&typed), limits, path, error) &&
	       (path->data[1] || error_set(error, STATUS_INVALID_DATA,
					   "a Scope needs a Location, which cannot be the root"));
}
