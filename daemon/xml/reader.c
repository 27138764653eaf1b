/*
 * Builds a tree from the elements of a file, in one pass.
 *
 * Only a file that cannot be used at all is refused. A value that breaks the schema is kept as
 * written, with a warning, because what to do about it is for the caller to decide.
 *
 * Elements may come in any order, and a parent that has none is `implied`; a second element for a
 * key that is no longer implied is a duplicate. Most files are in tree order, so the path to the
 * last key is kept in `lineage`, and those keys are the reader's own to change in place.
 *
 * Given a similar tree, a key that equals its counterpart there is swapped for it when the reader
 * leaves it. A small edit of a large file then shares nearly everything with its base, and their
 * diff is quick. A shared key must not be changed, so going back into one copies it.
 *
 * A scope's definitions decide how the keys below it are read. In the rare file that has them after
 * such a key, the first pass serves only to find them, and a second reads the file again. So it is
 * with an old buffer that moves a scope which has gained a secret since.
 */
#include "daemon/xml/reader.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/value_text.h"
#include "daemon/model/secret/secrecy.h"
#include "daemon/model/tree/children.h"
#include "daemon/xml/commented_keys.h"
#include "daemon/xml/entries.h"
#include "daemon/xml/file_scopes.h"
#include "daemon/xml/reconcile.h"
#include "protocol/text.h"

#include "daemon/xml/share_attribute.h"
#include <inttypes.h>
#include <xxhash.h>

enum {
	FEW_VALUES = 24, /* up to here, sorting by insertion beats qsort */
};

struct step {
	struct key *key;	       /* no other tree holds it, so it may be changed in place */
	const struct key *counterpart; /* the key at the same path in the similar tree, or NULL */
	bool first_visit;
};

struct reader {
	struct document *document;
	struct entries entries;
	uint64_t time;
	struct value **values; /* of the key in hand */
	size_t value_capacity;
	struct commented_keys commented_keys;
	struct file_scopes scopes;

	/* The last key and its ancestors, which the next key mostly shares. */
	struct step lineage[PATH_MOST_DEPTH + 1];
	size_t depth;

	bool has_keys, numbered_late;
	char *duplicate;
	const char *duplicate_at, *original_at;
};

static struct key *new_key(const struct reader *reader, struct span name)
{
	struct key *key = key_new(name);

	key->changed = reader->document->change_number;
	key->time = reader->time;
	key->implied = true;
	return key;
}

static bool equals_counterpart(const struct key *key, const struct key *counterpart)
{
	struct cursor ours, theirs;

	if (!counterpart || key->implied != counterpart->implied ||
	    !span_equal(key_name(key), key_name(counterpart)) || !key_same_values(key, counterpart))
		return false;
	cursor_first(&ours, key);
	cursor_first(&theirs, counterpart);
	cursor_skip_shared(&ours, &theirs);
	return !cursor_key(&ours) && !cursor_key(&theirs);
}

/* Each key is compared once, so that no order of elements makes this quadratic. */
static void ascend(struct reader *reader, size_t depth)
{
	for (; reader->depth > depth; reader->depth--) {
		const struct step *step = &reader->lineage[reader->depth];

		if (step->first_visit && equals_counterpart(step->key, step->counterpart))
			key_put_child(step[-1].key, key_ref(step->counterpart));
	}
}

static void descend(struct reader *reader, struct span name, bool last)
{
	const struct step *parent = &reader->lineage[reader->depth];
	struct step *step = &reader->lineage[++reader->depth];
	struct key *key = children_precede(parent->key->children, name)
				  ? NULL
				  : key_edit_child(parent->key, name);

	*step = (struct step){ key,
			       parent->counterpart ? key_child(parent->counterpart, name) : NULL,
			       !key };
	if (!key)
		step->key = new_key(reader, name);
	else if (last && key->implied && !span_equal(key_name(key), name))
		step->key = key_copy(key, name); /* a key's own element decides its spelling */
	else
		return;
	key_put_child(parent->key, step->key);
}

static struct key *make_key(struct reader *reader, const char *path)
{
	const struct step *lineage = reader->lineage;
	size_t depth = 0;

	for (struct span name; path_next(&path, &name);) {
		if (++depth <= reader->depth && span_equal(key_name(lineage[depth].key), name))
			continue;
		ascend(reader, depth - 1);
		descend(reader, name, !*path);
	}
	return lineage[depth].key;
}

static int compare_values(const void *a, const void *b)
{
	return value_compare_slot(*(struct value *const *)a, *(struct value *const *)b);
}

/* True if no two values share a slot. */
static bool sort_few(struct value **values, size_t count)
{
	bool distinct = true;

	for (size_t i = 1; i < count; i++) {
		struct value *value = values[i];
		size_t at = i;
		int order = 1;

		for (; at > 0 && (order = value_compare_slot(values[at - 1], value)) > 0; at--)
			values[at] = values[at - 1];
		values[at] = value;
		distinct &= order != 0;
	}
	return distinct;
}

static bool fail_given_twice(struct entries *entries, const struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer name = { 0 };
	const struct entry *last = entries->items + entries->count - 1;

	while (value_compare_slot(last->value, value) != 0)
		last--;
	value_print_name(entries->reader.xml->schema, value, &name);
	entries_report(entries, SEVERITY_ERROR, entry_start(last), buffer_span(&name),
		       "this key gives the property twice, with different values");
	return false;
}

/* Sorts the values and drops repeats, which lose their references. */
static bool sort_values(struct reader *reader, size_t *count)
{
	struct value **values = reader->values;
	size_t kept = 1;

	if (*count <= FEW_VALUES && sort_few(values, *count))
		return true;
	qsort(values, *count, sizeof(struct value *), compare_values);
	for (size_t i = 1; i < *count; i++)
		if (value_compare_slot(values[i - 1], values[i]) == 0 &&
		    !value_equal(values[i - 1], values[i]))
			return fail_given_twice(&reader->entries, values[i]);
	for (size_t i = 1; i < *count; i++) {
		if (value_compare_slot(values[kept - 1], values[i]) == 0)
			value_unref(values[i]);
		else
			values[kept++] = values[i];
	}
	*count = kept;
	return true;
}

static void set_comments(struct key *key, const struct spans *groups, size_t count)
{
	for (size_t place = 0; place < count; place++) {
		CLEANUP(buffer_deinit) struct buffer list = { 0 };

		comments_list(&groups[place], &list);
		if (list.size)
			key_set_comments(key, (unsigned)place, buffer_span(&list));
	}
}

/* The file's scope that an element lies in, so far as the file has been read. */
static const struct key *find_scope(const struct reader *reader, const struct element *element,
				    size_t *depth)
{
	struct lineage lineage;

	if (!reader->scopes.has_any)
		return NULL;
	lineage_find(&lineage, reader->document->tree, element->path.data);
	return scope_of(&lineage, depth);
}

/* The hash leaves out what an XML library may change. */
static void note_ignored(struct reader *reader, struct span text, struct span name,
			 const char *cause)
{
	CLEANUP(memory_release) char *property = memory_string(name);
	CLEANUP(buffer_deinit) struct buffer bare = { .secret = true };
	struct document *document = reader->document;
	const struct element *element = reader->entries.element;
	struct place place = xml_place(reader->entries.file, text_trim(text).data);

	place.path = element->kind == ELEMENT_KEY ? element->path.data : NULL;
	place.property = property;
	if (problems_full(&document->ignored))
		return;
	for (size_t i = 0; i < text.size; i++)
		if (!xml_is_space(text.data[i]) && text.data[i] != '"' && text.data[i] != '\'')
			buffer_append_char(&bare, text.data[i]);
	document->ignored_hashes =
		memory_extend(document->ignored_hashes, document->ignored.count, sizeof(uint64_t));
	document->ignored_hashes[document->ignored.count] = XXH3_64bits(bare.data, bare.size);
	problems_add(&document->ignored, SEVERITY_ERROR, place, "%s", cause);
}

static void warn_of_ignored(struct reader *reader, struct span text, struct span name,
			    const char *cause)
{
	entries_report(&reader->entries, SEVERITY_WARNING, text_trim(text).data, name, cause);
	note_ignored(reader, text, name, cause);
}

static void note_entry(struct reader *reader, const struct entry *entry)
{
	struct document *document = reader->document;
	const struct element *element = reader->entries.element;

	document_note_suspect(document, &reader->entries, entry);
	if (entry->is_overruled)
		warn_of_ignored(reader, entry->whole, span_of(value_name(entry->value)),
				"its Type and Attributes have no effect: in a scope, the "
				"Definition decides those");
	if (!entry->made_secret)
		return;
	if (!document->made_secret)
		document->made_secret = key_new(span_of(""));
	key_set(tree_make(&document->made_secret, element->path.data), entry->value);
}

static bool fill_key(struct reader *reader, struct key *key, const struct element *element)
{
	struct entries *entries = &reader->entries;
	size_t count, depth = 0;
	const struct key *scope = find_scope(reader, element, &depth);

	if (!file_scopes_read_entries(&reader->scopes, entries, element, key, scope, depth))
		return false;
	count = entries->count;
	if (count > reader->value_capacity) {
		reader->value_capacity = count;
		reader->values = memory_resize(reader->values, count * sizeof(struct value *));
	}
	for (size_t i = 0; i < count; i++) {
		reader->values[i] = entries->items[i].value;
		reader->document->clear_secrets += entries->items[i].clear;
		reader->document->volatile_values += value_is_volatile(reader->values[i]);
		if (element->kind == ELEMENT_KEY)
			note_entry(reader, &entries->items[i]);
	}
	if (!sort_values(reader, &count))
		return false;
	if (count)
		key_adopt_values(key, reader->values, count);
	entries->count = 0;
	set_comments(key, element->comments, COUNT_OF(element->comments));
	key->implied = false;
	return true;
}

static bool read_number(struct entries *entries, const struct xml_raw_attribute *attribute,
			uint64_t most, uint64_t *number)
{
	struct span text = text_trim(xml_value(attribute->value, &entries->reader.text));
	struct error error;

	if (text_to_number(text, number) && *number <= most)
		return true;
	*number = 0;
	error_format(&error, STATUS_INVALID_DATA, "\"%.*s\" is not a number up to %" PRIu64,
		     QUOTE(text), most);
	entries_report(entries, SEVERITY_WARNING, attribute->name.data, attribute->name,
		       error.text);
	return false;
}

static void read_global_attribute(struct reader *reader, const struct xml_raw_attribute *attribute)
{
	struct document *document = reader->document;
	struct entries *entries = &reader->entries;
	struct span share;
	struct error error;

	if (text_is(attribute->name, NAME_MAJOR)) {
		document->has_major = read_number(entries, attribute, MAJOR_MOST, &document->major);
	} else if (text_is(attribute->name, NAME_CHANGE_NUMBER)) {
		read_number(entries, attribute, UINT64_MAX, &document->change_number);
	} else if (text_is(attribute->name, NAME_PASSWORD_LOCK)) {
		free(document->password_lock);
		document->password_lock =
			memory_string(xml_value(attribute->value, &entries->reader.text));
	} else if (share_attribute_name(attribute->name, &share)) {
		if (!share_attribute_read(&document->shares, share,
					  xml_value(attribute->value, &entries->reader.text),
					  entries->reader.xml->limits, &error))
			entries_report(entries, SEVERITY_WARNING, attribute->name.data,
				       attribute->name, error.text);
	} else if (global_misplaces(entries->reader.xml->schema, attribute->name)) {
		warn_of_ignored(reader, attribute->whole, attribute->name,
				NAME_GLOBAL " is not a key, so a property has no effect here");
	}
}

static void read_global(struct reader *reader, const struct element *element)
{
	reader->entries.element = element;
	reader->numbered_late = reader->has_keys;
	for (size_t i = 0; i < element->attribute_count; i++)
		read_global_attribute(reader, &element->attributes[i]);
	for (size_t i = 0; i < element->child_count; i++)
		warn_of_ignored(reader, element->children[i].whole, element->children[i].name,
				NAME_GLOBAL " is not a key, so an element has no effect here");
}

static void add_commented_keys(struct reader *reader, const struct spans *comments,
			       const char *owner)
{
	for (size_t i = 0; i < comments->count; i++)
		commented_keys_add(&reader->commented_keys, comments->items[i],
				   reader->document->tree, owner);
}

static bool read_element(void *context, const struct element *element)
{
	struct reader *reader = context;
	struct document *document = reader->document;
	struct key *key;

	if (element->kind == ELEMENT_GLOBAL) {
		read_global(reader, element);
		return true;
	}
	if (element->kind == ELEMENT_INHERITED) {
		reader->entries.element = element;
		note_ignored(reader, element->start_tag, element->name,
			     "this element belongs in an export, and has no effect here");
		document->inherited = new_key(reader, span_of(""));
		document->inherited_path = memory_string(element->path);
		return fill_key(reader, document->inherited, element);
	}
	reader->has_keys = true;
	add_commented_keys(reader, &element->commented_keys, element->path.data);
	key = make_key(reader, element->path.data);
	if (key->implied)
		return fill_key(reader, key, element);
	reader->duplicate = memory_string(element->path);
	reader->duplicate_at = element->location.name.data;
	return false;
}

static bool find_original(void *context, const struct element *element)
{
	struct reader *reader = context;

	reader->original_at = element->start_tag.data;
	return element->kind != ELEMENT_KEY || path_compare(element->path.data, reader->duplicate);
}

/* Scans again, which spares every good file from noting where its keys are. */
static void report_duplicate(struct reader *reader, struct xml_file *file)
{
	CLEANUP(outline_deinit) struct outline outline = { 0 };
	struct place place;
	unsigned first;

	scan_file(file, reader->entries.reader.xml->limits, find_original, reader, &outline);
	first = xml_place(file, reader->original_at).line;
	place = xml_place(file, reader->duplicate_at);
	place.path = reader->duplicate;
	problems_add(file->problems, SEVERITY_ERROR, place,
		     "duplicate Location: line %u has this key already", first);
}

static bool renumber(void *context, const char *path, const struct key *key)
{
	(void)path;
	((struct key *)key)->changed = ((const struct document *)context)->change_number;
	return true;
}

static bool read_file(struct reader *reader, struct xml_file *file)
{
	CLEANUP(outline_deinit) struct outline outline = { 0 };
	struct document *document = reader->document;

	document->tree = reader->lineage[0].key = new_key(reader, span_of(""));
	if (!scan_file(file, reader->entries.reader.xml->limits, read_element, reader, &outline)) {
		if (reader->duplicate)
			report_duplicate(reader, file);
		return false;
	}
	ascend(reader, 0);
	if (!file_scopes_add_borrowed(&reader->scopes, &document->tree, file->problems))
		return false;
	file_scopes_widen(&reader->scopes, reader->entries.reader.xml, &document->tree);
	document->lacks_definitions = reader->scopes.has_lent || document->made_secret;
	if (reader->scopes.has_lent) {
		document->borrowed = key_ref(reader->scopes.borrowed);
		document->gaps = key_ref(reader->scopes.gaps);
	}
	set_comments(document->tree, outline.comments, COUNT_OF(outline.comments));
	add_commented_keys(reader, &outline.commented_keys, NULL);
	commented_keys_store(&reader->commented_keys, &document->tree);
	document->tree->changed = document->change_number;
	if (reader->numbered_late &&
	    !reader->lineage[0].counterpart) /* shared keys must not change */
		tree_walk(document->tree, "/", renumber, document);
	return true;
}

static bool read_once(struct span bytes, const struct xml_context *xml, uint64_t time,
		      const struct key *similar, struct document *document,
		      struct problems *problems, bool *has_late_scope)
{
	CLEANUP(xml_close) struct xml_file file;
	struct reader reader = {
		.document = document,
		.entries = { .file = &file, .reader.xml = xml },
		.time = time,
		.lineage[0].counterpart = similar,
	};
	bool read;

	*document = (struct document){ 0 };
	file_scopes_init(&reader.scopes, xml->known_scopes, bytes.size);
	read = xml_open(&file, bytes, xml->limits, problems) && read_file(&reader, &file);
	*has_late_scope = reader.scopes.has_late;
	entries_deinit(&reader.entries);
	file_scopes_deinit(&reader.scopes);
	commented_keys_deinit(&reader.commented_keys);
	free(reader.values);
	free(reader.duplicate);
	if (!read)
		document_deinit(document);
	return read;
}

static bool read_by_scopes(struct span bytes, const struct xml_context *xml, uint64_t time,
			   const struct key *similar, struct document *document,
			   struct problems *problems)
{
	CLEANUP(problems_deinit) struct problems first = { 0 };
	struct xml_context again = *xml;
	bool has_late_scope = false;
	bool read = read_once(bytes, xml, time, similar, document, &first, &has_late_scope);

	if (!read || !has_late_scope) {
		problems_append(problems, &first);
		return read;
	}

	CLEANUP(key_release) struct key *scopes = scopes_extract(document->tree);
	bool lacks_definitions = document->lacks_definitions;

	document_deinit(document);
	again.known_scopes = scopes;
	read = read_once(bytes, &again, time, similar, document, problems, &has_late_scope);
	document->lacks_definitions = read && lacks_definitions;
	key_unref(document->borrowed); /* from the file itself, this time */
	document->borrowed = NULL;
	return read;
}

static bool read_bytes(struct span bytes, const struct xml_context *xml, uint64_t time,
		       const struct key *similar, struct document *document,
		       struct problems *problems)
{
	if (!xml->today)
		return read_by_scopes(bytes, xml, time, similar, document, problems);

	CLEANUP(problems_deinit) struct problems first = { 0 };
	CLEANUP(snapshot_deinit) struct snapshot today = snapshot_copy(xml->today);
	struct xml_context again = *xml;
	bool read = read_by_scopes(bytes, xml, time, similar, document, &first);

	if (!read || !secrecy_follow_moves(&today, document->tree)) {
		problems_append(problems, &first);
		return read;
	}
	document_deinit(document);
	again.today = &today;
	return read_by_scopes(bytes, &again, time, similar, document, problems);
}

bool document_read(struct span bytes, const struct xml_context *xml, uint64_t time,
		   struct document *document, struct problems *problems)
{
	return read_bytes(bytes, xml, time, NULL, document, problems);
}

bool document_read_like(struct span bytes, const struct xml_context *xml, const struct key *similar,
			struct document *document, struct problems *problems)
{
	return read_bytes(bytes, xml, 0, similar, document, problems);
}
