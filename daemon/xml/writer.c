/*
 * Every file is written as edits to an earlier one: the previous file, or else an empty one. So
 * there is one way to write, and whatever has not changed comes back byte for byte.
 *
 * A scan of the earlier file splices each element whose key is still there, and removes the others.
 * A walk of the tree then adds the keys that had no element. The edits are only gathered until both
 * are done, so an earlier file that turns out to be unusable leaves no trace, and the writer starts
 * again from the empty one. The tree alone decides what the file means.
 */
#include "daemon/xml/writer.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/scope.h"
#include "daemon/xml/placement.h"

#include "daemon/xml/share_attribute.h"
#include <inttypes.h>

static const char empty_file[] =
	"<?xml version =\"1.0\"?>\n"
	"<configuration xmlns=\"urn:microsoft-catalog:XML_Metabase_V64_0\">\n"
	"<MBProperty>\n"
	"</MBProperty>\n"
	"</configuration>\n";

/* An element of the earlier file that stays. */
struct kept {
	size_t path; /* an offset in `paths` */
	const char *end;
};

struct writer {
	const struct document_output *output;
	const char *top;
	size_t top_depth;
	struct splicer splicer;
	struct placement placement;
	struct outline outline;
	struct kept *kept;
	size_t kept_count, next_kept;
	struct buffer paths, spelling;
	const char *insertion; /* where the next new key goes */
	const char *last_end;  /* of the last element, or NULL */
};

static void writer_deinit(struct writer *writer)
{
	splicer_deinit(&writer->splicer);
	placement_deinit(&writer->placement);
	outline_deinit(&writer->outline);
	free(writer->kept);
	buffer_deinit(&writer->paths);
	buffer_deinit(&writer->spelling);
}

/* An ancestor's case matters only if it has no element of its own to spell it. */
static bool spells_keys(const struct writer *writer, const char *path,
			const struct lineage *lineage)
{
	struct span name;

	for (size_t depth = 1; path_next(&path, &name); depth++) {
		const struct key *key = lineage->keys[depth];

		if (!span_equal(name, key_name(key)) &&
		    (!*path || depth < writer->top_depth || !key_has_element(key)))
			return false;
	}
	return true;
}

static void splice_location(struct writer *writer, const struct element *element,
			    const struct lineage *lineage)
{
	struct span old = element->location.value;

	if (spells_keys(writer, element->path.data, lineage))
		return;
	lineage_path(lineage, lineage->count - 1, &writer->spelling);
	xml_escape(buffer_span(&writer->spelling), old.data[-1],
		   edits_replace(&writer->splicer.edits, old));
}

static void note_kept(struct writer *writer, const struct element *element)
{
	writer->kept = memory_extend(writer->kept, writer->kept_count, sizeof(struct kept));
	writer->kept[writer->kept_count++] =
		(struct kept){ writer->paths.size, span_end(element->end_tag) };
	buffer_append(&writer->paths, element->path.data, element->path.size + 1);
}

static bool revise_element(void *context, const struct element *element)
{
	CLEANUP(key_release) struct key *filled = NULL;
	struct writer *writer = context;
	struct lineage lineage;
	const struct key *key;

	writer->last_end = span_end(element->end_tag);
	writer->splicer.printer.prefix = element->prefix;
	if (element->kind == ELEMENT_GLOBAL) {
		splice_global(&writer->splicer, element, writer->output);
		return true;
	}
	lineage_find(&lineage, writer->output->tree, element->path.data);
	key = lineage.keys[lineage.count - 1];
	if (element->kind != ELEMENT_KEY || !lineage.complete ||
	    !(key_has_element(key) || placement_needs(&writer->placement, element)) ||
	    (writer->top_depth && !path_below(writer->top, element->path.data))) {
		splice_away(&writer->splicer, element);
		return true;
	}
	note_kept(writer, element);
	splice_location(writer, element, &lineage);
	placement_revise(&writer->placement, &element->commented_keys, element->path.data);
	filled = placement_fill(&writer->placement, element->path.data, key);
	writer->splicer.entries.scope = scope_of(&lineage, NULL);
	return splice_key(&writer->splicer, element, filled ? filled : key);
}

static int compare_kept(const void *a, const void *b, void *paths)
{
	return path_compare((const char *)paths + ((const struct kept *)a)->path,
			    (const char *)paths + ((const struct kept *)b)->path);
}

static bool kept_ascend(const struct writer *writer)
{
	for (size_t i = 1; i < writer->kept_count; i++)
		if (compare_kept(&writer->kept[i - 1], &writer->kept[i], writer->paths.data) >= 0)
			return false;
	return true;
}

/* False if a key has two elements. */
static bool sort_kept(struct writer *writer)
{
	if (kept_ascend(writer))
		return true;
	qsort_r(writer->kept, writer->kept_count, sizeof(struct kept), compare_kept,
		writer->paths.data);
	return kept_ascend(writer);
}

/* A new key goes after the one that precedes it in tree order, wherever the file has that. */
static bool add_if_new(void *context, const char *path, const struct key *key)
{
	struct writer *writer = context;
	size_t next = writer->next_kept;
	CLEANUP(key_release) struct key *filled = placement_fill(&writer->placement, path, key);

	placement_add(&writer->placement, path, writer->insertion);
	if (next < writer->kept_count &&
	    path_compare(writer->paths.data + writer->kept[next].path, path) == 0)
		writer->insertion = writer->kept[writer->next_kept++].end;
	else if (filled || key_has_element(key))
		print_key(&writer->splicer.printer, path, filled ? filled : key,
			  edits_after(&writer->splicer.edits, writer->insertion));
	return true;
}

static void add_attribute(const char *name, const char *text, struct buffer *out)
{
	buffer_printf(out, "\t\t%s=\"", name);
	xml_escape(span_of(text), '"', out);
	buffer_append_string(out, "\"\n");
}

static void add_global(struct writer *writer)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	const struct document_output *output = writer->output;

	print_tag_start(&writer->splicer.printer, "\n<", NAME_GLOBAL, &text);
	buffer_printf(&text,
		      "\t" NAME_LOCATION " =\".\"\n"
		      "\t\t" NAME_CHANGE_NUMBER "=\"%" PRIu64 "\"\n"
		      "\t\t" NAME_MAJOR "=\"%" PRIu64 "\"\n",
		      output->change_number, output->major);
	if (output->password_lock)
		add_attribute(NAME_PASSWORD_LOCK, output->password_lock, &text);
	EACH_SHARE (share, output->shares) {
		CLEANUP(buffer_deinit) struct buffer name = { 0 }, value = { 0 };

		share_attribute_print(share, &name, &value);
		if (share->standing != SHARE_DECLARED)
			add_attribute(buffer_string(&name), buffer_string(&value), &text);
	}
	print_tag_start(&writer->splicer.printer, "\t>\n</", NAME_GLOBAL, &text);
	buffer_append_char(&text, '>');
	xml_append_lines(buffer_span(&text), writer->splicer.printer.line_end,
			 edits_after(&writer->splicer.edits, writer->insertion));
}

/* An export from inside a scope starts with that key's definitions, so that it can be read alone.
 */
static void add_scope_above(struct writer *writer, const struct lineage *lineage)
{
	CLEANUP(key_release) struct key *definitions = key_new(span_of(""));
	size_t depth = 0;
	const struct key *scope = scope_of(lineage, &depth);

	if (!scope || depth + 1 == lineage->count)
		return;
	scope_share(definitions, scope);
	lineage_path(lineage, depth, &writer->spelling);
	print_key(&writer->splicer.printer, buffer_string(&writer->spelling), definitions,
		  edits_after(&writer->splicer.edits, writer->insertion));
}

static void add_elements(struct writer *writer)
{
	const struct document_output *output = writer->output;
	const struct outline *outline = &writer->outline;
	const char *start = span_end(outline->list_start), *top = writer->top;
	struct lineage lineage;

	writer->splicer.printer.prefix = outline->prefix;
	writer->insertion = outline->global.size ? span_end(outline->global) : start;
	if (!outline->global.size)
		add_global(writer);
	lineage_find(&lineage, output->tree, top);
	if (lineage.complete) {
		add_scope_above(writer, &lineage);
		lineage_path(&lineage, lineage.count - 1, &writer->spelling);
		top = buffer_string(&writer->spelling);
		tree_walk(lineage.keys[lineage.count - 1], top, add_if_new, writer);
	}
	placement_add(&writer->placement, NULL, writer->insertion);
	if (output->inherited)
		print_inherited(&writer->splicer.printer, top, output->inherited,
				edits_after(&writer->splicer.edits,
					    writer->last_end ? writer->last_end : start));
}

static void revise_outer_comments(struct writer *writer)
{
	const struct outline *outline = &writer->outline;
	const struct anchor anchors[] = {
		[COMMENT_BEFORE_DOCUMENT] = { outline->root_start, false, "" },
		[COMMENT_BEFORE_GLOBAL] = { outline->global.size ? outline->global
								 : outline->list_start,
					    !outline->global.size, "" },
		[COMMENT_AFTER_KEYS] = { outline->list_end, false, "" },
		[COMMENT_AFTER_DOCUMENT] = { outline->root_end, true, "" },
	};

	for (unsigned place = COMMENT_BEFORE_DOCUMENT; place < COUNT_OF(anchors); place++)
		splice_comments(&writer->splicer, &outline->comments[place],
				writer->top_depth ? NULL
						  : key_comments(writer->output->tree, place),
				anchors[place]);
}

/* False, with nothing appended, if the file is of no use as a model. */
static bool revise(struct xml_file *file, const struct document_output *output,
		   const struct xml_context *xml, struct buffer *out)
{
	CLEANUP(writer_deinit) struct writer writer = { .output = output };
	size_t start = out->size;

	writer.top = output->top ? output->top : "/";
	writer.top_depth = path_depth(writer.top);
	splicer_init(&writer.splicer, file, xml);
	writer.placement = (struct placement){ .splicer = &writer.splicer, .root = output->tree };
	commented_keys_gather(&writer.placement.keys, output->tree, writer.top);
	if (!scan_file(file, xml->limits, revise_element, &writer, &writer.outline) ||
	    !writer.outline.list_end.size || !sort_kept(&writer))
		return false;
	revise_outer_comments(&writer);
	placement_revise(&writer.placement, &writer.outline.commented_keys, NULL);
	placement_list_missing(&writer.placement);
	add_elements(&writer);
	edits_apply(&writer.splicer.edits, out);
	encoding_encode(&file->decoded.encoding, out, start);
	return true;
}

static bool write_after(struct span previous, const struct document_output *output,
			const struct xml_context *xml, struct buffer *out)
{
	CLEANUP(problems_deinit) struct problems ignored = { 0 };
	CLEANUP(xml_close) struct xml_file file;

	return xml_open(&file, previous, xml->limits, &ignored) && revise(&file, output, xml, out);
}

void document_write(const struct document_output *output, const struct xml_context *xml,
		    struct buffer *out)
{
	CLEANUP(key_release)
	struct key *tree = commented_keys_settle(output->tree, output->top ? output->top : "/");
	struct document_output reassigned = *output;

	reassigned.tree = tree;
	if (!output->previous.size || !write_after(output->previous, &reassigned, xml, out))
		write_after(span_of(empty_file), &reassigned, xml, out);
}

static bool is_before_global(void *file, const struct element *element)
{
	return element->kind != ELEMENT_GLOBAL ||
	       xml_fail(file, element->start_tag.data, "the rest is not needed");
}

static void append_end_tag(struct span start_tag, const char *line_end, struct buffer *out)
{
	const char *name = start_tag.data + strlen("<");

	buffer_printf(out, "</%.*s>%s", (int)strcspn(name, " \t\r\n>"), name, line_end);
}

bool document_write_keyless(struct span start, struct buffer *out)
{
	CLEANUP(problems_deinit) struct problems ignored = { 0 };
	CLEANUP(outline_deinit) struct outline outline = { 0 };
	CLEANUP(xml_close) struct xml_file file;
	size_t size = out->size;

	/* This fails if `start` ends in half a character, and the text before that will do. */
	xml_open(&file, start, &widest_limits, &ignored);
	scan_file(&file, &widest_limits, is_before_global, &file, &outline);
	if (!outline.global.size)
		return false;

	struct span head = span_between(file.decoded.text.data, span_end(outline.global));
	const char *line_end = memchr(head.data, '\r', head.size) ? "\r\n" : "\n";

	buffer_append(out, head.data, head.size);
	buffer_append_string(out, line_end);
	append_end_tag(outline.list_start, line_end, out);
	append_end_tag(outline.root_start, line_end, out);
	encoding_encode(&file.decoded.encoding, out, size);
	return true;
}
