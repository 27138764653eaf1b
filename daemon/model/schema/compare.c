/*
 * Values of any two types are compared as the JSON that a program is given for them. The items of
 * two arrays are matched by Myers's algorithm, as diff(1) matches lines.
 */
#include "daemon/model/schema/compare.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/json_text.h"
#include "daemon/model/schema/lookup.h"
#include "daemon/model/schema/value_syntax.h"
#include "protocol/scalars.h"

#include <jansson.h>
#include <stdlib.h>

enum {
	MOST_COMPARISONS = 2 * 1000 * 1000 /* in the search for parts, which may run on the loop */
};

static enum syntax syntax_of(struct operand operand)
{
	struct property room;
	const struct property *property = value_property(operand.schema, operand.value, &room);
	enum data_type type = operand.value->type;

	return property && syntax_data_type(property->syntax) == type ? property->syntax
								      : data_type_syntax(type);
}

static json_t *as_tree(struct operand operand)
{
	CLEANUP(buffer_deinit) struct buffer text = { .secret = true };
	struct error unused;

	return operand.value->form == FORM_PLAIN &&
			       value_print_json(syntax_of(operand), value_data(operand.value), true,
						&text, &unused)
		       ? json_parse_exactly(buffer_span(&text))
		       : NULL;
}

/* Appends a form that all spellings of a number share: its significant digits, and an exponent. */
static void append_canonical(struct buffer *out, const char *number)
{
	size_t size = strcspn(number, "eE"), whole = strcspn(number, ".eE");
	size_t first = strspn(number, "-0."), end = size;

	while (end > first && strchr("0.", number[end - 1]))
		end--;
	if (first >= end)
		return;
	for (size_t i = first; i < end; i++)
		buffer_append(out, &number[i], number[i] != '.');

	long long exponent = number[size] ? strtoll(&number[size + 1], NULL, 10) : 0;

	if (exponent > INT32_MAX || exponent < INT32_MIN)
		buffer_append_string(out, number);
	else
		buffer_printf(out, "%se%lld", *number == '-' ? "-" : "",
			      exponent + (long long)whole - (long long)first + (first > whole));
}

static bool is_number(const json_t *scalar)
{
	const char *text = json_string_value(scalar);

	return text[0] == 'l' && strchr("-0123456789", text[1]);
}

static bool is_same_scalar(const json_t *one, const json_t *other)
{
	CLEANUP(buffer_deinit) struct buffer a = { .secret = true }, b = { .secret = true };

	if (json_equal(one, other))
		return true;
	if (!is_number(one) || !is_number(other))
		return false;
	append_canonical(&a, json_string_value(one) + 1);
	append_canonical(&b, json_string_value(other) + 1);
	return span_equal(buffer_span(&a), buffer_span(&b));
}

static bool is_same(json_t *one, json_t *other, size_t *comparisons)
{
	const char *name;
	json_t *member;
	size_t index;

	*comparisons += 1 + json_string_length(one) / 256;
	if (!other || json_typeof(one) != json_typeof(other) ||
	    json_array_size(one) != json_array_size(other) ||
	    json_object_size(one) != json_object_size(other))
		return false;
	json_array_foreach(one, index, member) if (!is_same(member, json_array_get(other, index),
							    comparisons)) return false;
	json_object_foreach(one, name, member) if (!is_same(member, json_object_get(other, name),
							    comparisons)) return false;
	return !json_is_string(one) || is_same_scalar(one, other);
}

static bool is_same_quantity(enum syntax syntax, struct span one, struct span other)
{
	int64_t times[2];
	uint64_t sizes[2];

	if (syntax == SYNTAX_DURATION)
		return duration_parse(one, &times[0]) && duration_parse(other, &times[1]) &&
		       times[0] == times[1];
	return syntax == SYNTAX_SIZE && size_parse(one, &sizes[0]) &&
	       size_parse(other, &sizes[1]) && sizes[0] == sizes[1];
}

bool values_mean_same(struct operand one, struct operand other)
{
	struct span first = value_data(one.value), second = value_data(other.value);
	enum syntax syntax = syntax_of(one);

	if (one.value->form != other.value->form)
		return false;
	if (syntax == syntax_of(other) &&
	    (span_equal(first, second) || is_same_quantity(syntax, first, second)))
		return true;

	json_auto_t *a = as_tree(one), *b = as_tree(other);

	return a && is_same(a, b, &(size_t){ 0 });
}

static struct span untagged(const json_t *scalar)
{
	return (struct span){ json_string_value(scalar) + 1, json_string_length(scalar) - 1 };
}

static void append_tree(struct buffer *out, json_t *tree)
{
	const char *name, *separator = "";
	json_t *member;
	size_t index;

	if (json_is_string(tree)) {
		if (*json_string_value(tree) == 's')
			json_append_string(out, untagged(tree));
		else
			buffer_append_string(out, untagged(tree).data);
		return;
	}
	buffer_append_char(out, json_is_array(tree) ? '[' : '{');
	json_array_foreach(tree, index, member)
	{
		buffer_append_string(out, index > 0 ? "," : "");
		append_tree(out, member);
	}
	json_object_foreach(tree, name, member)
	{
		buffer_append_string(out, separator);
		json_append_string(out, span_of(name + 1));
		buffer_append_char(out, ':');
		append_tree(out, member);
		separator = ",";
	}
	buffer_append_char(out, json_is_array(tree) ? ']' : '}');
}

struct search {
	struct parts *parts;
	struct buffer place;
	bool is_list;
	size_t bytes, comparisons;
	bool has_given_up;
};

static char *part_text(struct search *search, json_t *tree)
{
	CLEANUP(buffer_deinit) struct buffer text = { .secret = true };

	if (!tree)
		return NULL;
	if (search->is_list)
		buffer_append_string(&text, untagged(tree).data);
	else
		append_tree(&text, tree);
	search->bytes += text.size;
	return memory_string(buffer_span(&text));
}

static void add_part(struct search *search, json_t *old, json_t *new)
{
	struct parts *parts = search->parts;

	parts->items = memory_extend(parts->items, parts->count, sizeof(struct part));
	parts->items[parts->count++] =
		(struct part){ memory_string(buffer_span(&search->place)), part_text(search, old),
			       part_text(search, new) };
	search->bytes += search->place.size;
	search->has_given_up |= parts->count > MOST_PARTS || search->bytes > MOST_PART_BYTES;
}

static bool are_alike_containers(const json_t *old, const json_t *new)
{
	return old && new && !json_is_string(old) && json_typeof(old) == json_typeof(new);
}

static void search_container(struct search *search, json_t *old, json_t *new);

/* Either may be NULL. The place then goes back to its first `size` bytes. */
static void search_part(struct search *search, json_t *old, json_t *new, size_t size)
{
	if (!search->has_given_up && are_alike_containers(old, new))
		search_container(search, old, new);
	else if (!search->has_given_up && (!old || !is_same(old, new, &search->comparisons)))
		add_part(search, old, new);
	buffer_truncate(&search->place, size);
}

static void search_member(struct search *search, const char *name, json_t *old, json_t *new)
{
	static const char simple[] =
		"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-";
	size_t size = search->place.size;

	buffer_append_char(&search->place, '.');
	if (*name && !name[strspn(name, simple)])
		buffer_append_string(&search->place, name);
	else
		json_append_string(&search->place, span_of(name));
	search_part(search, old, new, size);
}

static void search_item(struct search *search, size_t index, json_t *old, json_t *new)
{
	size_t size = search->place.size;

	buffer_printf(&search->place, "[%zu]", index);
	search_part(search, old, new, size);
}

/*
 * `reach` has a row for each number of edits, and in it a cell for each number of removals among
 * them: how many of the old items the best such script gets through.
 */
static size_t cell(size_t edits, size_t removals)
{
	return edits * (edits + 1) / 2 + removals;
}

static bool ends_by_removing(const uint32_t *reach, size_t edits, size_t removals)
{
	return removals > 0 && (removals == edits || reach[cell(edits - 1, removals - 1)] >=
							     reach[cell(edits - 1, removals)]);
}

static void trace_back(const uint32_t *reach, size_t edits, size_t removals, bool *removed,
		       bool *added)
{
	for (; edits > 0; edits--) {
		if (ends_by_removing(reach, edits, removals))
			removed[reach[cell(edits - 1, --removals)]] = true;
		else
			added[reach[cell(edits - 1, removals)] + edits - 1 - 2 * removals] = true;
	}
}

/* Marks the fewest items whose removal and addition turn one array into the other. */
static bool match_items(struct search *search, json_t *old, json_t *new, bool *removed, bool *added)
{
	CLEANUP(memory_release) uint32_t *reach = NULL;
	size_t old_count = json_array_size(old), new_count = json_array_size(new);

	for (size_t edits = 0; edits <= MOST_PARTS; edits++) {
		for (size_t removals = 0; removals <= edits; removals++) {
			size_t i = 0;

			if (edits > 0)
				i = ends_by_removing(reach, edits, removals)
					    ? reach[cell(edits - 1, removals - 1)] + 1
					    : reach[cell(edits - 1, removals)];

			size_t j = i + edits - 2 * removals;

			for (; i < old_count && j < new_count &&
			       is_same(json_array_get(old, i), json_array_get(new, j),
				       &search->comparisons);
			     j++)
				i++;
			reach = memory_extend(reach, cell(edits, removals), sizeof(*reach));
			reach[cell(edits, removals)] = (uint32_t)i;
			if (i == old_count && j == new_count) {
				trace_back(reach, edits, removals, removed, added);
				return true;
			}
			if (search->comparisons > MOST_COMPARISONS)
				return false;
		}
	}
	return false;
}

/* An object or an array that takes the place of another is taken to be that one, changed. */
static void search_array(struct search *search, json_t *old, json_t *new)
{
	size_t old_count = json_array_size(old), new_count = json_array_size(new);
	CLEANUP(memory_release) bool *removed = memory_zeroed(old_count + 1);
	CLEANUP(memory_release) bool *added = memory_zeroed(new_count + 1);

	search->has_given_up = !match_items(search, old, new, removed, added);
	for (size_t i = 0, j = 0; !search->has_given_up && (i < old_count || j < new_count);) {
		json_t *was = json_array_get(old, i), *is = json_array_get(new, j);

		if (removed[i] && !(added[j] && are_alike_containers(was, is))) {
			search_item(search, i++, was, NULL);
		} else if (added[j] && !removed[i]) {
			search_item(search, j++, NULL, is);
		} else {
			if (added[j])
				search_item(search, j, was, is);
			i++;
			j++;
		}
	}
}

static void search_container(struct search *search, json_t *old, json_t *new)
{
	const char *name;
	json_t *member;

	if (json_is_array(old))
		search_array(search, old, new);
	json_object_foreach(old, name, member)
		search_member(search, name + 1, member, json_object_get(new, name));
	json_object_foreach(new, name, member) if (!json_object_get(old, name))
		search_member(search, name + 1, NULL, member);
}

void parts_find(struct parts *parts, struct operand old, struct operand new)
{
	struct search search = { parts,
				 { .secret = true },
				 .is_list = data_type_is_list(old.value->type) &&
					    data_type_is_list(new.value->type) };

	if (!search.is_list && (syntax_of(old) != SYNTAX_JSON || syntax_of(new) != SYNTAX_JSON))
		return;

	json_auto_t *one = as_tree(old), *other = as_tree(new);

	if (are_alike_containers(one, other))
		search_container(&search, one, other);
	if (search.has_given_up)
		parts_deinit(parts);
	buffer_deinit(&search.place);
}

/* It may be a part of a secret. */
static void free_wiped(char *text)
{
	if (text)
		explicit_bzero(text, strlen(text));
	free(text);
}

void parts_deinit(struct parts *parts)
{
	for (size_t i = 0; i < parts->count; i++) {
		free_wiped(parts->items[i].place);
		free_wiped(parts->items[i].old);
		free_wiped(parts->items[i].new);
	}
	free(parts->items);
	*parts = (struct parts){ 0 };
}
