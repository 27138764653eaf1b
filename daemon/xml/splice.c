/*
 * Edits one element of the previous file until it says what the key says.
 *
 * The element is read with the reader's own code, and text stays only if it reads as the value that
 * the tree has. So a save keeps people's spelling, order and layout, and yet nothing in the old
 * file can change what the new one means. Two things are rewritten even when they read right: a
 * secret in clear, and a list whose line ends a library has turned into references.
 *
 * `done` marks the values that the element says so far, and the rest are added at the end, in the
 * style of their neighbours. All edits are places in the old text, and must not overlap.
 */
#include "daemon/xml/splice.h"

#include "daemon/model/secret/secret_damage.h"
#include "daemon/xml/definition_tag.h"
#include "daemon/xml/list_text.h"
#include "protocol/text.h"

#include "daemon/xml/share_attribute.h"
#include <inttypes.h>
#include <stdio.h>

void splicer_init(struct splicer *splicer, struct xml_file *file, const struct xml_context *xml)
{
	*splicer = (struct splicer){
		.edits.source = file->decoded.text,
		.printer = { .xml = xml, .line_end = encoding_line_end(file->decoded.text) },
		.entries = { .file = file, .reader.xml = xml, .quiet = true },
	};
}

void splicer_deinit(struct splicer *splicer)
{
	edits_deinit(&splicer->edits);
	printer_deinit(&splicer->printer);
	entries_deinit(&splicer->entries);
	buffer_deinit(&splicer->done);
	buffer_deinit(&splicer->scratch);
}

static void add_comment(struct splicer *splicer, struct span text, struct anchor anchor)
{
	struct span indent = edits_indent(&splicer->edits, anchor.tag.data);
	struct buffer *out;

	if (anchor.after) {
		out = edits_after(&splicer->edits, span_end(anchor.tag));
		print_line(&splicer->printer, indent, out);
		buffer_append_string(out, anchor.indent);
		print_comment(&splicer->printer, text, out);
	} else {
		out = edits_before(&splicer->edits, anchor.tag.data);
		print_comment(&splicer->printer, text, out);
		print_line(&splicer->printer, indent, out);
	}
}

static bool comment_says(struct splicer *splicer, struct span raw, struct span text)
{
	splicer->scratch.size = 0;
	comment_text(raw, &splicer->scratch);
	return span_equal(buffer_span(&splicer->scratch), text);
}

static size_t count_items(const struct value *list)
{
	size_t count = 0;

	for (struct span item = { 0 }; list && value_next_item(list, &item);)
		count++;
	return count;
}

void splice_comments(struct splicer *splicer, const struct spans *old, const struct value *wanted,
		     struct anchor anchor)
{
	size_t left = count_items(wanted);
	struct span text = { 0 };

	if (left)
		value_next_item(wanted, &text);
	for (size_t i = 0; i < old->count; i++) {
		bool same = left && comment_says(splicer, old->items[i], text);

		if (!same && left < old->count - i) {
			edits_remove_line(&splicer->edits, old->items[i]);
			continue;
		}
		if (!same)
			print_comment(&splicer->printer, text,
				      edits_replace(&splicer->edits, old->items[i]));
		anchor = (struct anchor){ old->items[i], true, "" };
		value_next_item(wanted, &text);
		left--;
	}
	for (; left > 0; left--) {
		add_comment(splicer, text, anchor);
		value_next_item(wanted, &text);
	}
}

void splice_away(struct splicer *splicer, const struct element *element)
{
	const struct spans *comments = &element->comments[COMMENT_BEFORE_KEY];

	for (size_t i = 0; i < comments->count; i++)
		edits_remove_line(&splicer->edits, comments->items[i]);
	edits_remove_line(&splicer->edits,
			  span_between(element->start_tag.data, span_end(element->end_tag)));
}

/* The style of the text between two quotes. */
static struct attribute_style style_of(const struct splicer *splicer, struct span text)
{
	struct attribute_style style = printer_style(&splicer->printer);
	const char *line_end = memchr(text.data, '\n', text.size);

	style.quote = text.data[-1];
	if (line_end)
		style.indent = (struct span){ line_end + 1, strspn(line_end + 1, " \t") };
	return style;
}

/* Starts a new attribute at `at`, spaced like the element's last one, and gives its style. */
static struct attribute_style begin_attribute(struct splicer *splicer,
					      const struct element *element, const char *at)
{
	struct attribute_style style = printer_style(&splicer->printer);
	const struct xml_raw_attribute *model = &element->location;
	struct buffer *out = edits_after(&splicer->edits, at);
	struct span indent = { 0 };

	if (element->attribute_count) {
		model = &element->attributes[element->attribute_count - 1];
		indent = edits_indent(&splicer->edits, model->name.data);
	}
	if (model->value.data)
		style.quote = model->value.data[-1];
	if (indent.size)
		print_line(&splicer->printer, indent, out);
	else if (memchr(element->start_tag.data, '\n', element->start_tag.size))
		print_line(&splicer->printer, span_of("\t\t"), out);
	else
		buffer_append_char(out, ' ');
	return style;
}

/* Where an attribute goes that is to come before the one at `index`, which may be the count. */
static const char *attribute_place(const struct element *element, size_t index)
{
	const char *end =
		index ? span_end(element->attributes[index - 1].whole) : span_end(element->name);

	return element->location.whole.data == end ? span_end(element->location.whole) : end;
}

static size_t skip_attributes_before(const struct element *element, size_t index, const char *name)
{
	while (index < element->attribute_count &&
	       strncmp(element->attributes[index].name.data, name,
		       element->attributes[index].name.size) <= 0)
		index++;
	return index;
}

/* Takes the printer's leading items, and returns how many. */
static size_t add_attributes(struct splicer *splicer, const struct element *element)
{
	const struct printer *printer = &splicer->printer;
	size_t i = 0;

	for (size_t index = 0; i < printer->count && !printer->items[i].is_child; i++) {
		struct attribute_style style;

		index = skip_attributes_before(element, index, printer->items[i].name);
		style = begin_attribute(splicer, element, attribute_place(element, index));
		print_attribute(printer, &printer->items[i], style, &splicer->edits.text);
	}
	return i;
}

static void add_children(struct splicer *splicer, const struct element *element, size_t first)
{
	const struct printer *printer = &splicer->printer;
	const struct entries *entries = &splicer->entries;
	size_t index = entries->count - element->child_count;
	const char *at = span_end(element->start_tag);

	for (size_t i = first; i < printer->count; i++) {
		struct buffer *out;

		for (; index < entries->count; index++) {
			struct item old =
				item_of(printer->xml->schema, entries->items[index].value);

			if (item_compare_names(&old, &printer->items[i]) > 0)
				break;
			at = span_end(entries->items[index].whole);
		}
		out = edits_after(&splicer->edits, at);
		print_line(printer, span_of("\t"), out);
		print_child(printer, &printer->items[i], out);
	}
}

/* The index of the key's value in the same slot, or the count. */
static size_t find_slot(const struct key *key, const struct value *like)
{
	size_t low = 0, high = key->value_count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;
		int order = value_compare_slot(key->values[middle], like);

		if (order == 0)
			return middle;
		if (order < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return key->value_count;
}

/* Whether new text between the entry's quotes is enough to make it say `value`. */
static bool can_hold(const struct entry *entry, const struct value *value)
{
	const struct value *old = entry->value;

	if (value_is_null(old) || value_is_null(value))
		return false;
	if (entry->has_spelling || value->is_spelled || old->is_reference != value->is_reference)
		return false;
	if (old->kind == VALUE_UNKNOWN)
		return strcmp(old->data, value->data) == 0;
	return old->kind == VALUE_PROPERTY && old->type == value->type &&
	       old->user_type == value->user_type && old->attributes == value->attributes;
}

/* A list that a library has taken off its lines is put back on them. */
static bool can_stay(const struct entry *entry, const struct value *value)
{
	if (value->kind == VALUE_DEFINITION && !definition_tag_fixes_id(entry->whole, value))
		return false;
	return !entry->clear && value_equal(value, entry->value) &&
	       entry->has_spelling == value->is_spelled &&
	       !(value->kind == VALUE_PROPERTY && data_type_is_list(value->type) &&
		 list_has_references(entry->text));
}

/* Keeps, changes or removes an attribute or a child. */
static void splice_entry(struct splicer *splicer, const struct entry *entry, const struct key *key,
			 bool *done)
{
	size_t slot = find_slot(key, entry->value);
	const struct value *value = slot < key->value_count ? key->values[slot] : NULL;

	if (value && value_is_entry(value)) {
		if (can_stay(entry, value)) {
			done[slot] = true;
			return;
		}
		if (!done[slot] && can_hold(entry, value)) {
			attribute_print(splicer->printer.xml, value, style_of(splicer, entry->text),
					edits_replace(&splicer->edits, entry->text));
			done[slot] = true;
			return;
		}
	}
	if (entry->origin == ENTRY_CHILD)
		edits_remove_line(&splicer->edits, entry->whole);
	else
		edits_replace(&splicer->edits, entry->whole);
}

/* Returns the element's name, which says the KeyType unless an entry does. */
static struct span splice_name(struct splicer *splicer, const struct element *element,
			       const struct key *key, bool *done)
{
	const struct entries *entries = &splicer->entries;
	const struct value *type = key_property(key, ID_KEY_TYPE);
	bool typed = entries->count && entries->items[0].origin == ENTRY_NAME;
	struct span name;

	if (typed && value_equal(entries->items[0].value, type)) {
		done[find_slot(key, type)] = true;
		return element->name;
	}
	type = printer_key_type(&splicer->printer, key);
	if (!typed && (!type || done[find_slot(key, type)]))
		return element->name;
	name = type ? value_data(type) : span_of(NAME_UNTYPED);
	buffer_append(edits_replace(&splicer->edits, element->name), name.data, name.size);
	if (element->end_tag.size) {
		struct span closing = { element->end_tag.data + strlen("</") + element->prefix.size,
					element->name.size };

		buffer_append(edits_replace(&splicer->edits, closing), name.data, name.size);
	}
	return name;
}

/* Gives an end tag to an element that closed itself. */
static void open_up(struct splicer *splicer, const struct element *element, struct span name)
{
	const char *end = span_end(element->start_tag);
	struct buffer *out;

	edits_replace(&splicer->edits, (struct span){ end - strlen("/>"), 1 });
	out = edits_after(&splicer->edits, end);
	print_line(&splicer->printer, edits_indent(&splicer->edits, element->start_tag.data), out);
	buffer_printf(out, "</%.*s%.*s>", (int)element->prefix.size, element->prefix.data,
		      (int)name.size, name.data);
}

static bool is_complete(const struct key *key, const bool *done)
{
	for (uint32_t i = 0; i < key->value_count; i++)
		if (!done[i] && value_is_entry(key->values[i]))
			return false;
	return true;
}

/* Adds what the element does not say yet, and returns whether any of that is a child. */
static bool add_missing(struct splicer *splicer, const struct element *element,
			const struct key *key, const bool *done)
{
	size_t attributes;

	if (is_complete(key, done))
		return false;
	printer_list(&splicer->printer, key, done);
	attributes = add_attributes(splicer, element);
	add_children(splicer, element, attributes);
	return attributes < splicer->printer.count;
}

bool splice_key(struct splicer *splicer, const struct element *element, const struct key *key)
{
	const struct value *inside = key_comments(key, COMMENT_INSIDE_KEY);
	struct entries *entries = &splicer->entries;
	struct span name;
	bool *done;

	if (!entries_read(entries, element))
		return false;
	buffer_reserve(&splicer->done, key->value_count * sizeof(bool));
	done = memset(splicer->done.data, 0, key->value_count * sizeof(bool));
	for (size_t i = 0; i < entries->count; i++)
		if (entries->items[i].origin != ENTRY_NAME)
			splice_entry(splicer, &entries->items[i], key, done);
	name = splice_name(splicer, element, key, done);
	splice_comments(splicer, &element->comments[COMMENT_BEFORE_KEY],
			key_comments(key, COMMENT_BEFORE_KEY),
			(struct anchor){ .tag = element->start_tag });
	splice_comments(splicer, &element->comments[COMMENT_INSIDE_KEY], inside,
			(struct anchor){ element->start_tag, true, "\t" });
	if ((add_missing(splicer, element, key, done) || inside) && !element->end_tag.size)
		open_up(splicer, element, name);
	return true;
}

/* NULL text removes the attribute. */
static void set_attribute(struct splicer *splicer, const struct element *element, const char *name,
			  const char *text)
{
	struct buffer *out = &splicer->edits.text;
	bool wanted = text;
	char quote;

	for (size_t i = 0; i < element->attribute_count; i++) {
		const struct xml_raw_attribute *old = &element->attributes[i];

		if (!text_is(old->name, name))
			continue;
		edits_replace(&splicer->edits, wanted ? old->value : old->whole);
		if (wanted)
			xml_escape(span_of(text), old->value.data[-1], out);
		wanted = false;
	}
	if (!wanted)
		return;
	quote = begin_attribute(splicer, element,
				attribute_place(element, skip_attributes_before(element, 0, name)))
			.quote;
	buffer_printf(out, "%s=%c", name, quote);
	xml_escape(span_of(text), quote, out);
	buffer_append_char(out, quote);
}

static void set_number(struct splicer *splicer, const struct element *element, const char *name,
		       uint64_t number)
{
	char text[sizeof("18446744073709551615")];

	snprintf(text, sizeof(text), "%" PRIu64, number);
	set_attribute(splicer, element, name, text);
}

static void splice_shares(struct splicer *splicer, const struct element *element,
			  const struct shares *shares)
{
	struct span name;

	for (size_t i = 0; i < element->attribute_count; i++) {
		if (!share_attribute_name(element->attributes[i].name, &name))
			continue;

		const struct share *share = shares_find(shares, name);

		if (!share || share->standing == SHARE_DECLARED)
			edits_replace(&splicer->edits, element->attributes[i].whole);
	}
	EACH_SHARE (share, shares) {
		CLEANUP(buffer_deinit) struct buffer attribute = { 0 }, text = { 0 };

		share_attribute_print(share, &attribute, &text);
		if (share->standing != SHARE_DECLARED)
			set_attribute(splicer, element, buffer_string(&attribute),
				      buffer_string(&text));
	}
}

void splice_global(struct splicer *splicer, const struct element *element,
		   const struct document_output *output)
{
	set_number(splicer, element, NAME_CHANGE_NUMBER, output->change_number);
	set_number(splicer, element, NAME_MAJOR, output->major);
	set_attribute(splicer, element, NAME_PASSWORD_LOCK, output->password_lock);
	if (!output->keeps_shares)
		splice_shares(splicer, element, output->shares);
	for (size_t i = 0; i < element->attribute_count; i++) {
		const struct xml_raw_attribute *attribute = &element->attributes[i];
		const struct xml_context *xml = splicer->printer.xml;
		const struct property *property = global_misplaces(xml->schema, attribute->name);

		if (property && (property->attributes & ATTRIBUTE_SECURE) &&
		    !secret_text_hides_nothing(attribute->value))
			attribute_seal_text(xml, xml_value(attribute->value, &splicer->scratch),
					    edits_replace(&splicer->edits, attribute->value));
	}
}
