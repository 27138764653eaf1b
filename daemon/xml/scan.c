/* Checks the nesting of a metabase file, and hands each of MBProperty's elements to a visitor. */
#include "daemon/xml/scan.h"

#include "daemon/base/memory.h"
#include "daemon/model/tree/path.h"
#include "daemon/xml/comment_scan.h"
#include "protocol/text.h"

enum depth {
	DEPTH_ROOT,
	DEPTH_LIST,
	DEPTH_KEY,
	DEPTH_CHILD,
};

struct scan {
	struct xml_file *file;
	const struct limits *limits;
	element_visitor *visit;
	void *context;
	struct outline *outline;
	struct element element;
	size_t attribute_capacity;
	struct buffer location, path;
	unsigned depth; /* that of an element that would start here */
	bool has_inherited;
};

static void spans_move(struct spans *to, struct spans *from)
{
	for (size_t i = 0; i < from->count; i++)
		spans_add(to, from->items[i]);
	from->count = 0;
}

void outline_deinit(struct outline *outline)
{
	for (size_t i = 0; i < COUNT_OF(outline->comments); i++)
		spans_deinit(&outline->comments[i]);
	spans_deinit(&outline->commented_keys);
}

static bool is_named(struct span name, const char *word)
{
	return name.size == strlen(word) && text_is(name, word);
}

static struct span prefix_of(const struct xml_tag *tag)
{
	return span_between(tag->raw.data + strlen("<"), tag->name.data);
}

static bool start_root(struct scan *scan, const struct xml_tag *tag)
{
	scan->outline->root_start = tag->raw;
	return is_named(tag->name, "configuration") ||
	       xml_fail(scan->file, tag->raw.data,
			"this is not a metabase: it starts with <%.*s>, not <configuration>",
			QUOTE(tag->name));
}

static bool start_list(struct scan *scan, const struct xml_tag *tag)
{
	if (scan->outline->list_start.data)
		return xml_fail(scan->file, tag->raw.data,
				"<%.*s> follows </MBProperty>; every key belongs before that",
				QUOTE(tag->name));
	scan->outline->list_start = tag->raw;
	scan->outline->prefix = prefix_of(tag);
	return is_named(tag->name, "MBProperty") ||
	       xml_fail(scan->file, tag->raw.data,
			"this is not a metabase: <configuration> holds <%.*s>, not <MBProperty>",
			QUOTE(tag->name));
}

static struct xml_raw_attribute *next_attribute_slot(struct scan *scan)
{
	struct element *element = &scan->element;

	if (element->attribute_count == scan->attribute_capacity) {
		scan->attribute_capacity = scan->attribute_capacity * 2 + 16;
		element->attributes =
			memory_resize(element->attributes,
				      scan->attribute_capacity * sizeof(*element->attributes));
	}
	return &element->attributes[element->attribute_count];
}

static bool split_attributes(struct scan *scan)
{
	struct element *element = &scan->element;
	struct span rest = span_between(span_end(element->name), span_end(element->start_tag));
	struct xml_raw_attribute *attribute;

	while (xml_next_raw_attribute(&rest, attribute = next_attribute_slot(scan))) {
		if (xml_declares_namespace(attribute->name))
			continue;
		if (!is_named(attribute->name, NAME_LOCATION))
			element->attribute_count++;
		else if (element->location.name.data)
			return xml_fail(scan->file, attribute->name.data,
					"Location is given twice");
		else
			element->location = *attribute;
	}
	return true;
}

static bool resolve_location(struct scan *scan)
{
	struct element *element = &scan->element;
	size_t prefix = strlen(INHERITED_PREFIX);
	struct span location;
	struct error error;

	if (element->location.value.size == 0)
		return xml_fail(scan->file, element->start_tag.data, "<%.*s> has no Location",
				QUOTE(element->name));
	location = xml_value(element->location.value, &scan->location);
	if (element->kind == ELEMENT_INHERITED && location.size >= prefix &&
	    text_is((struct span){ location.data, prefix }, INHERITED_PREFIX))
		location = span_between(location.data + prefix, span_end(location));
	scan->path.size = 0;
	if (!path_resolve("/", location, scan->limits, &scan->path, &error))
		return xml_fail(scan->file, element->location.name.data, "Location: %s",
				error.text);
	element->path = span_of(buffer_string(&scan->path));
	return true;
}

static bool start_element(struct scan *scan, const struct xml_tag *tag)
{
	struct element *element = &scan->element;
	bool repeated = false;

	element->kind = ELEMENT_KEY;
	element->prefix = prefix_of(tag);
	element->name = tag->name;
	element->start_tag = tag->raw;
	element->location = (struct xml_raw_attribute){ 0 };
	element->path = span_of(".");
	element->attribute_count = element->child_count = element->inner_tags.count = 0;
	if (is_named(tag->name, NAME_GLOBAL)) {
		element->kind = ELEMENT_GLOBAL;
		repeated = scan->outline->global.size;
	} else if (is_named(tag->name, NAME_INHERITED)) {
		element->kind = ELEMENT_INHERITED;
		repeated = scan->has_inherited;
		scan->has_inherited = true;
	}
	if (repeated)
		return xml_fail(scan->file, tag->raw.data,
				"duplicate Location: there is a <%.*s> already", QUOTE(tag->name));
	return split_attributes(scan) &&
	       (element->kind == ELEMENT_GLOBAL || resolve_location(scan));
}

static bool end_element(struct scan *scan, const struct xml_tag *tag)
{
	struct element *element = &scan->element;
	struct outline *outline = scan->outline;
	bool visited;

	element->end_tag = tag->raw;
	if (element->kind == ELEMENT_GLOBAL) {
		outline->global = span_between(element->start_tag.data, span_end(tag->raw));
		for (size_t i = 0; i < COUNT_OF(element->comments); i++)
			spans_move(&outline->comments[COMMENT_BEFORE_GLOBAL],
				   &element->comments[i]);
	}
	element->commented_keys.count = 0;
	comments_extract_keys(&element->comments[COMMENT_BEFORE_KEY], &outline->commented_keys);
	comments_extract_keys(&element->comments[COMMENT_INSIDE_KEY], &element->commented_keys);
	visited = scan->visit(scan->context, element);
	for (size_t i = 0; i < COUNT_OF(element->comments); i++)
		element->comments[i].count = 0;
	return visited;
}

static struct child *open_child(struct scan *scan)
{
	return &scan->element.children[scan->element.child_count - 1];
}

static bool start_inner(struct scan *scan, const struct xml_tag *tag)
{
	struct element *element = &scan->element;

	spans_add(&element->inner_tags, tag->raw);
	if (tag->depth > DEPTH_CHILD) {
		open_child(scan)->has_content = true;
		return true;
	}
	element->children =
		memory_extend(element->children, element->child_count++, sizeof(struct child));
	*open_child(scan) = (struct child){ .name = tag->name, .start_tag = tag->raw };
	return true;
}

static bool on_start(void *context, const struct xml_tag *written)
{
	struct scan *scan = context;
	struct xml_tag local = *written, *tag = &local;

	local.name = xml_local_name(written->name);
	scan->depth = tag->depth + 1;
	switch (tag->depth) {
	case DEPTH_ROOT:
		return start_root(scan, tag);
	case DEPTH_LIST:
		return start_list(scan, tag);
	case DEPTH_KEY:
		return start_element(scan, tag);
	default:
		return start_inner(scan, tag);
	}
}

static bool on_end(void *context, const struct xml_tag *tag)
{
	struct scan *scan = context;
	struct outline *outline = scan->outline;

	scan->depth = tag->depth;
	switch (tag->depth) {
	case DEPTH_ROOT:
		outline->root_end = tag->raw;
		comments_extract_keys(&outline->comments[COMMENT_BEFORE_GLOBAL],
				      &outline->commented_keys);
		comments_extract_keys(&outline->comments[COMMENT_AFTER_KEYS],
				      &outline->commented_keys);
		return outline->list_start.data ||
		       xml_fail(scan->file, outline->root_start.data,
				"this is not a metabase: <configuration> holds no <MBProperty>");
	case DEPTH_LIST:
		outline->list_end = tag->raw;
		spans_move(&outline->comments[COMMENT_AFTER_KEYS],
			   &scan->element.comments[COMMENT_BEFORE_KEY]);
		return true;
	case DEPTH_KEY:
		return end_element(scan, tag);
	case DEPTH_CHILD:
		open_child(scan)->whole =
			span_between(open_child(scan)->start_tag.data, span_end(tag->raw));
		return true;
	default:
		return true;
	}
}

static struct spans *comment_group(struct scan *scan)
{
	struct outline *outline = scan->outline;
	bool after = outline->list_end.data;

	switch (scan->depth) {
	case DEPTH_ROOT:
		return &outline->comments[after ? COMMENT_AFTER_DOCUMENT : COMMENT_BEFORE_DOCUMENT];
	case DEPTH_LIST:
		return &outline->comments[after ? COMMENT_AFTER_KEYS : COMMENT_BEFORE_GLOBAL];
	case DEPTH_KEY:
		return &scan->element.comments[COMMENT_BEFORE_KEY];
	default:
		return &scan->element.comments[COMMENT_INSIDE_KEY];
	}
}

static bool on_comment(void *context, struct span text, struct span raw)
{
	struct scan *scan = context;

	(void)text;
	if (scan->depth > DEPTH_CHILD)
		open_child(scan)->has_content = true;
	else
		spans_add(comment_group(scan), raw);
	return true;
}

/* The text is not quoted: it may be a password that slipped out of its tag. */
static bool on_stray(void *context, struct span raw)
{
	struct scan *scan = context;

	if (scan->depth > DEPTH_CHILD)
		open_child(scan)->has_content = true;
	else if (scan->depth > DEPTH_ROOT)
		return xml_fail(scan->file, raw.data,
				"stray text: a property belongs before the > of its key's start "
				"tag, and a remark between <!-- and -->");
	return true;
}

bool scan_file(struct xml_file *file, const struct limits *limits, element_visitor *visit,
	       void *context, struct outline *outline)
{
	static const struct xml_handlers handlers = { on_start, on_end, on_comment, on_stray };
	struct scan scan = { .file = file,
			     .limits = limits,
			     .visit = visit,
			     .context = context,
			     .outline = outline };
	bool scanned = xml_parse(file, &handlers, &scan);

	free(scan.element.attributes);
	free(scan.element.children);
	spans_deinit(&scan.element.inner_tags);
	spans_deinit(&scan.element.commented_keys);
	for (size_t i = 0; i < COUNT_OF(scan.element.comments); i++)
		spans_deinit(&scan.element.comments[i]);
	buffer_deinit(&scan.location);
	buffer_deinit(&scan.path);
	return scanned;
}
