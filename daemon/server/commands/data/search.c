/*
 * SEARCH: the keys of a subtree whose name, property names or values contain a text.
 *
 * There is no index, which every write would have to keep up. Instead a request does a bounded
 * amount of work and says where the next should go on, so no search keeps the worker for long.
 */
#include "daemon/server/commands/data/list.h"
#include "daemon/server/commands/data/references.h"
#include "daemon/server/commands/steps.h"
#include "protocol/fold.h"

enum {
	MOST_TEXT_BYTES = 1024,
	DEFAULT_HITS = 100,
	MOST_RECORDS = 8,	    /* of one hit */
	PAGE_WORK = 2 << 20,	    /* bytes looked at by one request: a few milliseconds */
	STEP_WORK = 32,		    /* what a key or a value counts for, besides its text */
	PAGE_REPLY_BYTES = 1 << 18, /* a page ends with the hit that passes this */
	REMEMBERED = 256,
	CASE_BIT = 'a' ^ 'A',
};

struct search {
	struct call *call;
	struct buffer text, as_path; /* both folded */
	size_t slashes;		     /* in as_path */
	struct buffer folded, printed, last_path;
	uint64_t most, work;
	size_t start, count;

	/* Many keys share one value, and more share one property. */
	const struct value *missed_values[REMEMBERED];
	const struct property *missed_names[REMEMBERED];
};

static void search_deinit(struct search *search)
{
	buffer_deinit(&search->text);
	buffer_deinit(&search->as_path);
	buffer_deinit(&search->folded);
	buffer_deinit(&search->printed);
	buffer_deinit(&search->last_path);
}

/* Folding makes a character at most half as long again. */
static void fold_text(struct span text, struct buffer *out)
{
	out->size = 0;
	buffer_reserve(out, 2 * text.size);

	unsigned char *end = (unsigned char *)out->data;

	for (size_t at = 0; at < text.size;) {
		unsigned char byte = (unsigned char)text.data[at];
		struct span rest = { text.data + at, text.size - at };
		uint32_t character = 0;
		size_t size = byte < 0x80 ? 0 : text_decode(rest, &character);

		if (size)
			end += character_encode(fold_character(character), end);
		else
			*end++ = ascii_lower(byte);
		at += size ? size : 1;
	}
	out->size = (size_t)(end - (unsigned char *)out->data);
}

/* Rules out most ASCII text without folding it, by the first and last bytes that a match has. */
static bool may_contain(struct span text, const struct buffer *wanted)
{
	const unsigned char *bytes = (const unsigned char *)text.data;
	size_t reach = wanted->size - 1;
	int first = (unsigned char)wanted->data[0] | CASE_BIT;
	int last = (unsigned char)wanted->data[reach] | CASE_BIT;

	for (size_t i = 0; i < text.size; i++) {
		if (bytes[i] >= 0x80)
			return true;
		if ((bytes[i] | CASE_BIT) == first && i + reach < text.size &&
		    (bytes[i + reach] | CASE_BIT) == last)
			return true;
	}
	return false;
}

static bool contains(struct search *search, struct span text, const struct buffer *wanted)
{
	search->work += text.size;
	if (!may_contain(text, wanted))
		return false;
	fold_text(text, &search->folded);
	return search->folded.size >= wanted->size &&
	       memmem(search->folded.data, search->folded.size, wanted->data, wanted->size);
}

/*
 * The match must end in the key's own name, or all that is below a hit would be one too. So it is
 * looked for in the longest end of the path that has no more slashes than the text.
 */
static bool path_matches(struct search *search, const char *path)
{
	const char *end = path + strlen(path), *start = end;
	size_t slashes = 0;

	while (start > path && (start[-1] != '/' || slashes++ < search->slashes))
		start--;
	return search->as_path.size > 0 &&
	       contains(search, (struct span){ start, (size_t)(end - start) }, &search->as_path);
}

static bool name_matches(struct search *search, const struct property *property)
{
	const struct property **missed = &search->missed_names[property->id % REMEMBERED];

	if (*missed == property)
		return false;
	if (contains(search, span_of(property->name), &search->text))
		return true;
	*missed = property->is_scoped ? NULL : property; /* a scope's is a temporary */
	return false;
}

static bool data_matches(struct search *search, const struct property *property,
			 const struct value *value)
{
	if ((value->attributes & ATTRIBUTE_SECURE) || value->form == FORM_SEALED ||
	    value->form == FORM_FORGOTTEN || value_is_null(value))
		return false;
	if (value->form == FORM_UNREADABLE || data_type_is_text(value->type) ||
	    data_type_is_list(value->type))
		return contains(search, value_data(value), &search->text);
	if (!data_type_is_number(value->type))
		return false;
	search->printed.size = 0;
	value_print_lines(property, value->type, value_data(value), &search->printed);
	return contains(search, buffer_span(&search->printed), &search->text);
}

static bool value_matches(struct search *search, const struct value *value)
{
	const struct value **missed = &search->missed_values[(uintptr_t)value / 16 % REMEMBERED];
	struct property room;

	search->work += STEP_WORK;
	if (*missed == value || value->kind != VALUE_PROPERTY)
		return false;

	const struct property *property =
		value_property(search->call->snapshot->schema, value, &room);

	if ((property && name_matches(search, property)) || data_matches(search, property, value))
		return true;
	*missed = value;
	return false;
}

static bool search_key(void *context, const char *path, const struct key *key)
{
	struct search *search = context;
	struct call *call = search->call;
	const struct value *found[MOST_RECORDS];
	size_t count = 0;

	search->work += STEP_WORK;
	for (size_t i = 0; i < key->value_count && count < MOST_RECORDS; i++)
		if (value_matches(search, key->values[i]))
			found[count++] = key->values[i];
	if (count > 0 || path_matches(search, path)) {
		search->count++;
		resp_array(call->out, 2);
		render_path(call, path);
		resp_array(call->out, count);
		for (size_t i = 0; i < count; i++)
			render_own_record(call, (struct record){ .value = found[i], .path = path });
	}
	if (search->count < search->most && search->work < PAGE_WORK &&
	    call->out->size - search->start < PAGE_REPLY_BYTES)
		return true;
	buffer_append_string(&search->last_path, path);
	return false;
}

static bool read_text(struct search *search, struct span text)
{
	struct buffer *path = &search->as_path;

	if (text.size == 0 || text.size > MOST_TEXT_BYTES || memchr(text.data, 0, text.size))
		return call_fail(search->call, STATUS_INVALID_DATA,
				 "the text to search for must have 1 to %d bytes, and no NUL",
				 MOST_TEXT_BYTES);
	fold_text(text, &search->text);
	fold_text(text, path);
	while (path->size > 0 && path_is_separator(path->data[path->size - 1]))
		path->size--;
	for (size_t i = 0; i < path->size; i++) {
		if (path_is_separator(path->data[i])) {
			path->data[i] = '/';
			search->slashes++;
		}
	}
	return true;
}

bool run_search(struct call *call)
{
	CLEANUP(search_deinit) struct search search = { .call = call, .most = DEFAULT_HITS };
	CLEANUP(buffer_deinit) struct buffer path = { 0 };
	CLEANUP(buffer_deinit) struct buffer after = { 0 };
	const struct key *top = tree_spell(call->target.root, call->target.path.data, &path);

	if (!top)
		return refuse_missing_key(call, call->target.path.data);
	if (!read_text(&search, call->arguments[2]) || !option_after(call, path.data, &after) ||
	    !option_number(call, OPTION_COUNT, &search.most))
		return false;
	if (search.most == 0)
		return call_fail(call, STATUS_INVALID_DATA, "COUNT must be at least 1");
	resp_array(call->out, 2);
	search.start = call->out->size;

	bool finished = tree_walk_after(top, path.data, after.data, search_key, &search);

	resp_wrap_array(call->out, search.start, search.count);
	if (finished)
		resp_null(call->out, call->version);
	else
		render_path(call, buffer_string(&search.last_path));
	return true;
}
