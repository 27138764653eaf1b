/*
 * Undoes what an XML library did to the lists of a file, and refuses what cannot be undone.
 *
 * A list has one item a line, but XML reads a line end in an attribute as a space. A library that
 * rewrites the file thus leaves text that may be one item or several. The reader cannot tell, so it
 * notes such values as suspects, and here each is compared with the base:
 * - If only the separators differ, the base's items are put back, and nothing has changed.
 * - If it seems flattened and has changed too, the base's value stays, with an error. Items are
 *   never split by guesswork.
 * - Otherwise it stands as read.
 *
 * A tag that still has its raw line ends and tabs has not been through a library. In an import it
 * is taken at its word, or our own exports would not read back as we wrote them. In an edit the
 * rules above hold, but the author may have meant to join the items, and so gets a warning.
 *
 * Sealed text that an editor has damaged is caught here too, where only the base shows that it is
 * not a new secret. So is an element that cannot be understood, if the base does not have it.
 */
#include "daemon/xml/reconcile.h"

#include "daemon/base/memory.h"
#include "daemon/model/change/diff.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secret_damage.h"
#include "daemon/xml/entries.h"
#include "daemon/xml/list_text.h"
#include "protocol/text.h"

/* A list of the base that the file does not have in its place. */
struct moved_list {
	uint32_t hash;
	const struct value *list;
};

struct reconciler {
	struct document *document;
	const struct key *base, *as_read;
	const struct xml_context *xml;
	struct problems *problems;
	bool stored; /* the file may be one that we wrote, unrelated to the base */

	bool searched;
	struct moved_list *moved; /* by hash */
	size_t moved_count;
};

static bool is_list(const struct value *value)
{
	return value->kind == VALUE_PROPERTY && data_type_is_list(value->type) &&
	       !(value->attributes & ATTRIBUTE_SECURE);
}

static bool is_plain_list(const struct value *value)
{
	return value && is_list(value) && value->form == FORM_PLAIN;
}

static bool holds(struct span text, char byte)
{
	return memchr(text.data, byte, text.size);
}

static bool is_suspect(const struct entry *entry)
{
	const struct value *value = entry->value;
	struct span text = entry->text;

	if (value->form == FORM_SEALED)
		return entry->clear || secret_is_from_windows(value);
	if (!is_list(value) && value->kind != VALUE_UNKNOWN)
		return false;
	return holds(text, '&') || (!list_is_on_lines(text) && holds(text, ' '));
}

static void add_suspect(struct document *document, struct suspect suspect)
{
	document->suspects =
		memory_extend(document->suspects, document->suspect_count, sizeof(struct suspect));
	document->suspects[document->suspect_count++] = suspect;
}

/* NULL unless the tag has a Location. */
static char *find_location(struct span tag, const struct limits *limits)
{
	CLEANUP(buffer_deinit) struct buffer scratch = { 0 }, path = { 0 };
	struct span rest = xml_raw_attributes(tag);
	struct error unused;

	for (struct xml_raw_attribute each; xml_next_raw_attribute(&rest, &each);)
		if (text_is(each.name, NAME_LOCATION) &&
		    path_resolve("/", xml_value(each.value, &scratch), limits, &path, &unused))
			return memory_string(buffer_span(&path));
	return NULL;
}

static int compare_starts(const void *start, const void *span)
{
	const char *other = ((const struct span *)span)->data;

	return ((const char *)start > other) - ((const char *)start < other);
}

/* One suspect for the element, and one for each key's element inside it. */
static void note_element(struct document *document, const struct entries *entries,
			 const struct entry *entry)
{
	const struct element *element = entries->element;
	const struct spans *tags = &element->inner_tags;
	const struct span *first = bsearch(entry->whole.data, tags->items, tags->count,
					   sizeof(struct span), compare_starts);

	for (const struct span *tag = first;
	     tag < tags->items + tags->count && tag->data < span_end(entry->whole); tag++) {
		char *nested = find_location(*tag, entries->reader.xml->limits);

		if (nested || tag == first)
			add_suspect(document,
				    (struct suspect){ .path = memory_string(element->path),
						      .value = value_ref(entry->value),
						      .raw = memory_string(span_of(
							      entries->causes.data + entry->cause)),
						      .nested = nested });
	}
}

void document_note_suspect(struct document *document, const struct entries *entries,
			   const struct entry *entry)
{
	const struct element *element = entries->element;

	if (entry->value->kind == VALUE_RAW)
		note_element(document, entries, entry);
	if (!is_suspect(entry))
		return;
	add_suspect(document,
		    (struct suspect){
			    .path = memory_string(element->path),
			    .value = value_ref(entry->value),
			    .raw = entry->value->form == FORM_SEALED ? NULL
								     : memory_string(entry->text),
			    .one_line = !holds(element->start_tag, '\n'),
			    .untouched = memmem(element->start_tag.data, element->start_tag.size,
						"\n\t", 2),
		    });
}

/* NULL unsets the value. */
static void replace(struct reconciler *reconciler, const struct suspect *suspect,
		    const struct value *value)
{
	struct key *key = tree_edit(&reconciler->document->tree, suspect->path);

	if (value)
		key_set(key, value);
	else
		key_unset(key, suspect->value);
}

static void report(struct reconciler *reconciler, const struct suspect *suspect,
		   enum severity severity, const char *cause)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };

	value_print_name(reconciler->xml->schema, suspect->value, &name);
	problems_add(reconciler->problems, severity,
		     (struct place){ .path = suspect->path, .property = buffer_string(&name) },
		     "%s", cause);
}

static void refuse(struct reconciler *reconciler, const struct suspect *suspect,
		   const struct value *old, const char *cause)
{
	replace(reconciler, suspect, old);
	report(reconciler, suspect, SEVERITY_ERROR, cause);
}

static bool is_filler(char byte)
{
	return !byte || xml_is_space(byte);
}

/* The same for every way to separate the items. */
static uint32_t hash_without_spaces(const struct value *list)
{
	uint32_t hash = list->id;

	for (size_t i = 0; i < list->size; i++)
		if (!is_filler(list->data[i]))
			hash = hash * 31 + (unsigned char)list->data[i];
	return hash;
}

static int compare_moved(const void *left, const void *right)
{
	const struct moved_list *a = left, *b = right;

	return (a->hash > b->hash) - (a->hash < b->hash);
}

static void list_moved(struct reconciler *reconciler)
{
	CLEANUP(changes_deinit) struct changes changes = { 0 };

	reconciler->searched = true;
	diff_trees(reconciler->base, reconciler->as_read, &changes);
	for (size_t i = 0; i < changes.count; i++) {
		const struct value *list = changes.items[i].before;

		if (!is_plain_list(list))
			continue;
		reconciler->moved = memory_extend(reconciler->moved, reconciler->moved_count,
						  sizeof(struct moved_list));
		reconciler->moved[reconciler->moved_count++] =
			(struct moved_list){ hash_without_spaces(list), list };
	}
	if (reconciler->moved_count)
		qsort(reconciler->moved, reconciler->moved_count, sizeof(struct moved_list),
		      compare_moved);
}

static bool says_list(const struct suspect *suspect, const struct value *list)
{
	return list->id == suspect->value->id &&
	       (span_equal(value_data(list), value_data(suspect->value)) ||
		list_is_respelt(span_of(suspect->raw), list));
}

/* A key that was moved or copied has its lists in the base under another path. */
static const struct value *find_moved(struct reconciler *reconciler, const struct suspect *suspect)
{
	struct moved_list wanted = { .hash = hash_without_spaces(suspect->value) };
	const struct moved_list *found = NULL;

	if (!reconciler->searched)
		list_moved(reconciler);
	if (reconciler->moved_count)
		found = bsearch(&wanted, reconciler->moved, reconciler->moved_count, sizeof(wanted),
				compare_moved);
	return found && says_list(suspect, found->list) ? found->list : NULL;
}

/* The rest of the value is as the file has it, since a Custom may have changed that. */
static void take_items(struct reconciler *reconciler, const struct suspect *suspect,
		       const struct value *list)
{
	struct value_header header = value_header(suspect->value);

	header.form = FORM_PLAIN;

	CLEANUP(value_release) struct value *value = value_new(header, value_data(list));

	if (!value_equal(value, suspect->value))
		replace(reconciler, suspect, value);
}

static size_t count_bytes(const struct value *value, char byte)
{
	size_t count = 0;

	for (size_t i = 0; value && i < value->size; i++)
		count += value->data[i] == byte;
	return count;
}

static bool has_item(const struct value *list, struct span wanted)
{
	for (struct span item = { 0 }; value_next_item(list, &item);)
		if (span_equal(item, wanted))
			return true;
	return false;
}

static bool has_narrow_break(const struct value *list)
{
	return memmem(list->data, list->size, NARROW_BREAK, strlen(NARROW_BREAK));
}

/* Whether an item of `old` starts or ends `text`, with the gap and more beside it. */
static bool adjoins_item(struct span text, const struct value *old, const char *gap)
{
	size_t width = strlen(gap);

	for (struct span item = { 0 }; value_next_item(old, &item);) {
		const char *last;

		if (item.size + width >= text.size)
			continue;
		last = span_end(text) - item.size;
		if ((memcmp(text.data, item.data, item.size) == 0 &&
		     memcmp(text.data + item.size, gap, width) == 0) ||
		    (memcmp(last, item.data, item.size) == 0 &&
		     memcmp(last - width, gap, width) == 0))
			return true;
	}
	return false;
}

/* One or two spaces are common inside an item, so it takes more evidence. `old` may be NULL. */
static bool seems_flattened(const struct suspect *suspect, const struct value *old)
{
	struct span raw = span_of(suspect->raw), first = span_of(suspect->value->data);
	bool several = count_bytes(old, '\0') > 1;

	if (suspect->value->form == FORM_UNREADABLE)
		return true;
	if (list_is_literal(raw))
		return false;
	if (list_has_gap(raw, NARROW_BREAK) && !(old && has_narrow_break(old)))
		return several || suspect->one_line ||
		       (old && adjoins_item(first, old, NARROW_BREAK));
	return several && list_has_gap(raw, " ") && !has_item(old, first) &&
	       adjoins_item(first, old, " ");
}

static const char *find_ambiguity(const struct reconciler *reconciler,
				  const struct suspect *suspect, const struct value *old)
{
	if (seems_flattened(suspect, old))
		return "this list seems to have lost its line ends to an XML library, and has "
		       "changed too, so its items cannot be told apart: " FLATTENED_ADVICE;
	if (!reconciler->stored && count_bytes(suspect->value, '\n') > count_bytes(old, '\n'))
		return "it is not clear whether a new &#10; separates two items or is inside one: "
		       "put each item on its own line, or separate them with &#xA;; to put a line "
		       "end inside an item, use mbctl";
	return NULL;
}

/* We never write hex references or wide gaps, so those were pasted in from a library's output. */
static bool bypassed_libraries(const struct suspect *suspect)
{
	return suspect->untouched && suspect->value->form == FORM_PLAIN &&
	       !list_has_references(span_of(suspect->raw));
}

static void reconcile_list(struct reconciler *reconciler, const struct suspect *suspect,
			   const struct value *old)
{
	const struct value *list = is_plain_list(old) ? old : NULL;
	const struct value *same = list && says_list(suspect, list) ? list : NULL;
	const char *ambiguity = same ? NULL : find_ambiguity(reconciler, suspect, list);

	if (!same && (ambiguity || !tree_find(reconciler->base, suspect->path)))
		same = find_moved(reconciler, suspect);
	if (same && bypassed_libraries(suspect) &&
	    !span_equal(value_data(same), value_data(suspect->value)))
		report(reconciler, suspect, SEVERITY_WARNING,
		       "only the separators of this list differ, so its items stay as they were; "
		       "to "
		       "join items into one, write the space between them as &#32;");
	if (same)
		take_items(reconciler, suspect, same);
	else if (ambiguity && (old || suspect->value->form != FORM_UNREADABLE))
		refuse(reconciler, suspect, old, ambiguity);
}

/* An attribute that the schema lacks may be a list too. */
static bool differ_only_in_spaces(const struct value *a, const struct value *b)
{
	const char *left = a->data + strlen(a->data) + 1, *right = b->data + strlen(b->data) + 1;

	while (*left || *right) {
		size_t left_gap = strspn(left, " \t\r\n"), right_gap = strspn(right, " \t\r\n");

		if (left_gap && right_gap) {
			left += left_gap;
			right += right_gap;
		} else if (*left++ != *right++) {
			return false;
		}
	}
	return true;
}

/* A key whose element has slipped into another's would otherwise count as removed. */
static void reconcile_element(struct reconciler *reconciler, const struct suspect *suspect)
{
	if (!suspect->nested) {
		report(reconciler, suspect, SEVERITY_WARNING, suspect->raw);
		return;
	}

	struct key **tree = &reconciler->document->tree;
	const struct key *old = tree_find(reconciler->base, suspect->nested);
	const struct key *key = tree_find(*tree, suspect->nested);

	if (!reconciler->stored) {
		replace(reconciler, suspect, NULL);
		if (old && (!key || key->implied))
			key_share_values(tree_make(tree, suspect->nested), old);
	}
	problems_add(reconciler->problems, SEVERITY_ERROR, (struct place){ .path = suspect->path },
		     "the element of %s is nested inside this one, and has no effect there; keys "
		     "stand side by side, so move it out past this element's end tag",
		     suspect->nested);
}

static void reconcile(struct reconciler *reconciler, const struct suspect *suspect)
{
	const struct value *value = suspect->value;
	const struct key *before = tree_find(reconciler->base, suspect->path);
	const struct value *old = before ? key_slot(before, value) : NULL;
	const struct key *key = value_equal(old, value)
					? NULL
					: tree_find(reconciler->document->tree, suspect->path);

	if (key && value->kind == VALUE_RAW && (suspect->nested || !reconciler->stored))
		reconcile_element(reconciler, suspect);
	if (!key || value->kind == VALUE_RAW || !value_equal(key_slot(key, value), value))
		return;
	if (is_list(value) && reconciler->stored && bypassed_libraries(suspect))
		return;
	if (is_list(value))
		reconcile_list(reconciler, suspect, old);
	else if (old && value->kind == VALUE_UNKNOWN && holds(value_data(old), '\n') &&
		 differ_only_in_spaces(old, value))
		replace(reconciler, suspect, old);
	else if (old && secret_is_damaged_copy(reconciler->xml->keyring, value, old))
		refuse(reconciler, suspect, old, DAMAGED_SECRET);
}

static void reconcile_all(struct reconciler *reconciler)
{
	const struct document *document = reconciler->document;
	CLEANUP(key_release) struct key *as_read = key_ref(document->tree);

	reconciler->as_read = as_read;
	for (size_t i = 0; i < document->suspect_count; i++)
		reconcile(reconciler, &document->suspects[i]);
	free(reconciler->moved);
}

void document_reconcile(struct document *document, const struct key *base,
			const struct xml_context *xml, struct problems *problems)
{
	reconcile_all(&(struct reconciler){
		.document = document, .base = base, .xml = xml, .problems = problems });
}

void document_reconcile_import(struct document *document, const char *from, const struct key *root,
			       const char *to, const struct xml_context *xml,
			       struct problems *problems)
{
	CLEANUP(key_release) struct key *base = key_ref(document->tree);
	const struct key *model = tree_find(root, to) ? tree_find(root, to) : tree_find(root, from);
	CLEANUP(key_release) struct key *nothing = key_new(span_of(""));

	/* Outside `from` the base is the file itself, so nothing there is reported. */
	tree_put(&base, from, model ? model : nothing);
	reconcile_all(&(struct reconciler){ .document = document,
					    .base = base,
					    .xml = xml,
					    .problems = problems,
					    .stored = true });
}
