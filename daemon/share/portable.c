/*
 * A description is the one field that a host of 1.1.0 carries through its files and snapshots
 * without acting on it. What it would have to act on is not put there, so it cannot decode that.
 *
 * A value's spelling goes ahead of its change, as the removal of a comment that no key has.
 */
#include "daemon/share/portable.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/definition.h"
#include "protocol/text.h"

#include <inttypes.h>

/* The order follows, then a space and the type if it is guessed, then a line end and any layout. */
#define MARK "\n\nFor later releases: "

/* The ids of those comments. */
enum {
	SPELLING_OF_BEFORE = 1000,
	SPELLING_OF_AFTER,
};

static bool has_line(const char *lines, const char *start)
{
	for (const char *at = lines; at; at = strchr(at, '\n'), at += at != NULL)
		if (strncmp(at, start, strlen(start)) == 0)
			return true;
	return false;
}

/* The mbctl of 1.1.0 prints these parts of a layout too, but would not find them. */
static bool can_be_ignored(const struct property *property)
{
	const char *layout = property->layout ? property->layout : "";
	const char *description = property->description ? property->description : "";

	return !property->parts && !property->is_required && !has_line(layout, "section=") &&
	       !has_line(layout, "repeated") && !has_line(layout, "quoted") &&
	       !strstr(layout, "\n\n") && *layout != '\n' &&
	       strlen(description) + strlen(layout) < SCHEMA_MOST_TEXT - 2 * strlen(MARK);
}

static bool unpack(const struct value *value, struct property *property)
{
	return value && value->kind == VALUE_DEFINITION && definition_unpack(value, property);
}

static struct value *value_to_portable(const struct value *value)
{
	CLEANUP(buffer_deinit) struct buffer text = { 0 };
	struct property property;

	if (!unpack(value, &property) || !can_be_ignored(&property))
		return value_respelled(value, NULL);
	buffer_append_string(&text, property.description ? property.description : "");
	if (!property_is_extended(&property) && !strstr(buffer_string(&text), MARK))
		return value_ref(value);
	buffer_printf(&text, MARK "%" PRIu32, property.order);
	if (property.is_guessed)
		buffer_printf(&text, " %s", property_type_name(&property));
	if (property.layout)
		buffer_printf(&text, "\n%s", property.layout);
	property.description = buffer_string(&text);
	property.order = 0;
	property.is_guessed = false;
	property.layout = NULL;
	return definition_pack(&property);
}

static char *last_mark(char *text)
{
	char *last = NULL;

	for (char *at = text; (at = strstr(at, MARK)); at++)
		last = at;
	return last;
}

static struct value *value_from_portable(const struct value *value, const char *spelling)
{
	struct property property;
	uint64_t order;

	if (value && value->kind == VALUE_PROPERTY)
		return value_respelled(value, spelling);
	if (!unpack(value, &property) || property_is_extended(&property) || !property.description)
		return value_ref(value);

	CLEANUP(memory_release) char *description = memory_string(span_of(property.description));
	char *mark = last_mark(description), *rest = mark ? mark + strlen(MARK) : NULL;
	char *type = strsep(&rest, "\n"), *digits = strsep(&type, " ");

	if (!mark || !text_to_number(span_of(digits), &order) || order > UINT32_MAX)
		return value_ref(value);
	*mark = '\0';
	property.description = *description ? description : NULL;
	property.order = (uint32_t)order;
	/* Another type has been declared on that host. */
	property.is_guessed = type && strcmp(type, property_type_name(&property)) == 0;
	property.layout = rest;
	return definition_pack(&property);
}

static void add_spelling(struct changes *changes, const char *path, uint32_t id,
			 const char *spelling)
{
	if (!spelling)
		return;

	struct value_header header = { .id = id, .kind = VALUE_COMMENT, .type = TYPE_MULTISZ };
	CLEANUP(value_release)
	struct value *comment = value_new(header, (struct span){ spelling, strlen(spelling) + 1 });

	changes_add(changes, (struct change){ .path = path, .before = comment });
}

void changes_add_portable(struct changes *changes, struct change change)
{
	CLEANUP(value_release) struct value *before = value_to_portable(change.before);
	CLEANUP(value_release) struct value *after = value_to_portable(change.after);

	add_spelling(changes, change.path, SPELLING_OF_BEFORE, value_spelling(change.before));
	add_spelling(changes, change.path, SPELLING_OF_AFTER, value_spelling(change.after));
	change.before = before;
	change.after = after;
	changes_add(changes, change);
}

/* Passes the change at `*at` if it is that spelling. */
static const char *take_spelling(const struct changes *changes, size_t *at, uint32_t id)
{
	const struct value *comment = changes->items[*at].before;

	if (*at + 1 == changes->count || !comment || comment->kind != VALUE_COMMENT ||
	    comment->id != id || !spelling_is_valid(span_of(comment->data)))
		return NULL;
	++*at;
	return comment->data;
}

void changes_from_portable(struct changes *changes)
{
	struct changes restored = { 0 };

	for (size_t i = 0; i < changes->count; i++) {
		const char *old = take_spelling(changes, &i, SPELLING_OF_BEFORE);
		const char *new = take_spelling(changes, &i, SPELLING_OF_AFTER);
		struct change change = changes->items[i];
		CLEANUP(value_release)
		struct value *before = value_from_portable(change.before, old);
		CLEANUP(value_release) struct value *after = value_from_portable(change.after, new);

		change.before = before;
		change.after = after;
		changes_add(&restored, change);
	}
	changes_deinit(changes);
	*changes = restored;
}

/* Such as 0, 512Mi, 1.5G and 1T. */
static bool is_new_spelling(enum syntax syntax, const char *text)
{
	struct span trimmed = text_trim(span_of(text ? text : ""));

	if (syntax == SYNTAX_DURATION)
		return text_is(trimmed, "0");
	return syntax == SYNTAX_SIZE && trimmed.size > 0 &&
	       (strpbrk(trimmed.data, ".tT") || strchr("iI", trimmed.data[trimmed.size - 1]));
}

static bool needs_new_host(const struct value *value)
{
	struct property property;

	if (!unpack(value, &property))
		return value_is_null(value) || value->is_reference ||
		       (value->is_scoped && value->form == FORM_PLAIN &&
			is_new_spelling(value->syntax, value->data));
	return (property_is_extended(&property) && !can_be_ignored(&property)) ||
	       is_new_spelling(property.syntax, property.default_text) ||
	       is_new_spelling(property.syntax, property.minimum_text) ||
	       is_new_spelling(property.syntax, property.maximum_text);
}

bool changes_need_new_host(const struct changes *changes)
{
	for (size_t i = 0; i < changes->count; i++)
		if (changes->items[i].after && needs_new_host(changes->items[i].after))
			return true;
	return false;
}
