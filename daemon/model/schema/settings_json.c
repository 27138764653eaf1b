/* Sorts settings so that the members of each object lie together, and prints them. */
#include "daemon/model/schema/settings_json.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/json_text.h"
#include "daemon/model/schema/value_syntax.h"
#include "protocol/scalars.h"

static void setting_deinit(struct setting *setting)
{
	free(setting->name);
	free(setting->parts);
	value_unref(setting->value);
}

void setting_list_deinit(struct setting_list *settings)
{
	for (size_t i = 0; i < settings->count; i++)
		setting_deinit(&settings->items[i]);
	free(settings->items);
}

static bool has_empty_part(const char *name)
{
	return name[0] == '.' || name[strlen(name) - 1] == '.' || strstr(name, "..");
}

struct setting *setting_list_add(struct setting_list *settings, struct span name,
				 const struct property *property, struct value *value)
{
	struct setting setting = { memory_string(name), memory_string(name), value,
				   .order = property && property->order ? property->order
									: UINT32_MAX };
	bool may_nest = (property && property->parts) || !has_empty_part(setting.name);

	for (size_t i = 0; may_nest && i < name.size; i++)
		if (property ? property_nests_at(property, i) : name.data[i] == '.')
			setting.parts[i] = '\n';
	settings->items = memory_extend(settings->items, settings->count, sizeof(setting));
	settings->items[settings->count] = setting;
	return &settings->items[settings->count++];
}

/* A line end comes before every character of a name. */
static int compare_settings(const void *left, const void *right)
{
	const struct setting *a = left, *b = right;

	return strcmp(a->parts, b->parts);
}

static void sort(struct setting_list *settings)
{
	qsort(settings->items, settings->count, sizeof(struct setting), compare_settings);
}

/* How many of those that follow nest under the first `size` bytes of this one's name. */
static size_t count_under(const struct setting *first, const struct setting *end, size_t size)
{
	const struct setting *next = first + 1;

	while (next < end && strncmp(next->parts, first->parts, size) == 0 &&
	       next->parts[size] == '\n')
		next++;
	return (size_t)(next - first) - 1;
}

static bool is_null(const struct setting *setting)
{
	return !setting->value || value_is_null(setting->value);
}

static bool holds_only_place(const struct setting *setting)
{
	return is_null(setting) || setting->is_placeholder;
}

/*
 * A value that has replaced a map leaves nothing of it: not the objects around its nulls, nor
 * members that keys above have gained since. Its own key's nulls tell it from `log` beside
 * `log.level`.
 */
static void drop_replaced_map(struct setting *value, size_t count)
{
	bool has_replaced = false;

	for (const struct setting *each = value + 1; each <= value + count; each++)
		has_replaced |=
			is_null(each) && each->depth == value->depth && !value->is_placeholder;
	for (struct setting *each = value + 1; each <= value + count; each++) {
		bool is_above = each->depth < value->depth;

		each->is_dropped |= is_null(each) ? !value->is_placeholder || is_above
						  : has_replaced && is_above;
	}
}

static void drop_overruled(struct setting_list *settings)
{
	struct setting *end = settings->items + settings->count, *kept = settings->items;

	for (struct setting *setting = settings->items; setting < end; setting++) {
		size_t under = count_under(setting, end, strlen(setting->parts));

		if (!is_null(setting))
			drop_replaced_map(setting, under);
		for (size_t i = 1; holds_only_place(setting) && i <= under; i++)
			setting->is_dropped |= !setting[i].is_dropped;
		if (setting->is_dropped)
			setting_deinit(setting);
		else
			*kept++ = *setting;
	}
	settings->count = (size_t)(kept - settings->items);
}

/* A member cannot be both a value and an object. True if it has changed any. */
static bool flatten_prefixes(struct setting_list *settings)
{
	struct setting *end = settings->items + settings->count;
	bool has_changed = false;

	for (struct setting *prefix = settings->items; prefix < end;) {
		size_t under = count_under(prefix, end, strlen(prefix->parts));

		for (size_t i = 0; under > 0 && i <= under; i++)
			memcpy(prefix[i].parts, prefix[i].name, strlen(prefix[i].name));
		has_changed |= under > 0;
		prefix += under + 1;
	}
	return has_changed;
}

static bool print_value(const struct setting *setting, struct buffer *out, struct error *error)
{
	const struct value *value = setting->value;

	if (value_is_null(value)) {
		buffer_append_string(out, "null");
		return true;
	}
	return value_print_json(setting->syntax, value_data(value),
				value->attributes & ATTRIBUTE_SECURE, out, error) ||
	       error_prefix(error, "%s: ", setting->name);
}

/* The settings that make one member of an object. */
struct member {
	const struct setting *first;
	size_t count, end; /* of its name within theirs */
	uint32_t order;
};

static int compare_members(const void *left, const void *right)
{
	const struct member *a = left, *b = right;

	if (a->order != b->order)
		return a->order < b->order ? -1 : 1;
	return (a->first > b->first) - (a->first < b->first);
}

/* An object stands where the earliest name within it does. Gives their number. */
static size_t list_members(const struct setting *first, const struct setting *end, size_t skipped,
			   struct member *members)
{
	size_t count = 0;

	for (struct member member; first < end; first += member.count) {
		member = (struct member){ first, 1, skipped + strcspn(first->parts + skipped, "\n"),
					  UINT32_MAX };
		member.count += count_under(first, end, member.end);
		for (size_t i = 0; i < member.count; i++)
			if (first[i].order < member.order)
				member.order = first[i].order;
		if (first->value || first->parts[member.end])
			members[count++] = member;
	}
	qsort(members, count, sizeof(*members), compare_members);
	return count;
}

/* The names share their first `skipped` bytes, which the object stands for. */
static bool print_object(const struct setting *items, size_t count, size_t skipped,
			 struct buffer *out, struct error *error)
{
	CLEANUP(memory_release) struct member *members = memory_new(count * sizeof(*members));
	const struct member *end = members + list_members(items, items + count, skipped, members);

	buffer_append_char(out, '{');
	for (const struct member *member = members; member < end; member++) {
		const struct setting *first = member->first;

		buffer_append_string(out, member > members ? "," : "");
		json_append_string(out,
				   (struct span){ first->name + skipped, member->end - skipped });
		buffer_append_char(out, ':');
		if (first->parts[member->end]
			    ? !print_object(first, member->count, member->end + 1, out, error)
			    : !print_value(first, out, error))
			return false;
	}
	buffer_append_char(out, '}');
	return true;
}

bool setting_list_print_json(struct setting_list *settings, struct buffer *out, struct error *error)
{
	if (settings->count == 0) {
		buffer_append_string(out, "{}");
		return true;
	}
	sort(settings);
	drop_overruled(settings);
	while (flatten_prefixes(settings))
		sort(settings);
	return print_object(settings->items, settings->count, 0, out, error);
}

static bool print_typed_value(const struct setting *setting, struct buffer *out,
			      struct error *error)
{
	struct span text = value_data(setting->value);
	int64_t nanoseconds = 0;
	uint64_t bytes = 0;

	if (setting->syntax == SYNTAX_DURATION && duration_parse(text, &nanoseconds))
		text_append_number(out, (uint64_t)nanoseconds);
	else if (setting->syntax == SYNTAX_SIZE && size_parse(text, &bytes))
		text_append_number(out, bytes);
	else
		return print_value(setting, out, error);
	return true;
}

static bool print_typed(const struct setting *setting, struct buffer *out, struct error *error)
{
	buffer_append_string(out, "{\"name\":");
	json_append_string(out, span_of(setting->name));
	if (!setting->is_withheld) {
		buffer_printf(out,
			      ",\"type\":\"%s\",\"value\":", scope_syntax_name(setting->syntax));
		if (!print_typed_value(setting, out, error))
			return false;
	}
	buffer_append_string(out, setting->is_secret ? ",\"secret\":true}" : "}");
	return true;
}

static int compare_orders(const void *left, const void *right)
{
	const struct setting *a = left, *b = right;

	if (a->order != b->order)
		return a->order < b->order ? -1 : 1;
	return compare_settings(a, b);
}

bool setting_list_print_typed(struct setting_list *settings, struct buffer *out,
			      struct error *error)
{
	const char *separator = "";

	if (settings->count > 0) {
		sort(settings);
		drop_overruled(settings);
		qsort(settings->items, settings->count, sizeof(struct setting), compare_orders);
	}
	buffer_append_char(out, '[');
	for (size_t i = 0; i < settings->count; i++) {
		if (!settings->items[i].value)
			continue;
		buffer_append_string(out, separator);
		if (!print_typed(&settings->items[i], out, error))
			return false;
		separator = ",";
	}
	buffer_append_char(out, ']');
	return true;
}
