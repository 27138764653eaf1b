/* Sorts settings so that the members of each object lie together, and prints them. */
#include "daemon/model/schema/settings_json.h"

#include "daemon/base/memory.h"
#include "daemon/model/schema/json_text.h"
#include "daemon/model/schema/value_syntax.h"

void setting_list_deinit(struct setting_list *settings)
{
	for (size_t i = 0; i < settings->count; i++) {
		free(settings->items[i].name);
		value_unref(settings->items[i].value);
	}
	free(settings->items);
}

static bool has_empty_part(const char *name)
{
	return name[0] == '.' || name[strlen(name) - 1] == '.' || strstr(name, "..");
}

void setting_list_add(struct setting_list *settings, struct setting setting)
{
	/* A name without a dot stands where an object would, so it must be seen among those. */
	setting.is_flat =
		strchr(setting.name, '.') && (setting.is_flat || has_empty_part(setting.name));
	settings->items = memory_extend(settings->items, settings->count, sizeof(setting));
	settings->items[settings->count++] = setting;
}

/* A dot that nests comes before every character. */
static int rank(const struct setting *setting, size_t index)
{
	unsigned char byte = (unsigned char)setting->name[index];

	return byte == '.' && !setting->is_flat ? 1 : byte;
}

static int compare_settings(const void *a, const void *b)
{
	size_t i = 0;

	while (rank(a, i) && rank(a, i) == rank(b, i))
		i++;
	return rank(a, i) - rank(b, i);
}

static void sort(struct setting_list *settings)
{
	if (settings->count > 0)
		qsort(settings->items, settings->count, sizeof(struct setting), compare_settings);
}

/* Whether it nests under the first `size` bytes of `name`. */
static bool lies_under(const struct setting *setting, const char *name, size_t size)
{
	return !setting->is_flat && strncmp(setting->name, name, size) == 0 &&
	       setting->name[size] == '.';
}

/* A member cannot be both a value and an object. */
static void flatten_prefixes(struct setting_list *settings)
{
	struct setting *prefix = NULL;

	for (size_t i = 0; i < settings->count; i++) {
		struct setting *setting = &settings->items[i];

		if (prefix && lies_under(setting, prefix->name, strlen(prefix->name)))
			prefix->is_flat = setting->is_flat = true;
		else if (!setting->is_flat)
			prefix = setting;
	}
}

static bool print_value(const struct setting *setting, struct buffer *out, struct error *error)
{
	const struct value *value = setting->value;

	return value_print_json(setting->syntax, value_data(value),
				value->attributes & ATTRIBUTE_SECURE, out, error) ||
	       error_prefix(error, "%s: ", setting->name);
}

/* The names share their first `skipped` bytes, which the object stands for. */
static bool print_object(const struct setting *items, size_t count, size_t skipped,
			 struct buffer *out, struct error *error)
{
	buffer_append_char(out, '{');
	for (size_t i = 0, taken; i < count; i += taken) {
		const struct setting *first = &items[i];
		const char *member = first->name + skipped;
		size_t size = strcspn(member, first->is_flat ? "" : ".");

		buffer_append_string(out, i > 0 ? "," : "");
		json_append_string(out, (struct span){ member, size });
		buffer_append_char(out, ':');
		taken = 1;
		while (i + taken < count &&
		       lies_under(&first[taken], first->name, skipped + size) && member[size])
			taken++;
		if (member[size] ? !print_object(first, taken, skipped + size + 1, out, error)
				 : !print_value(first, out, error))
			return false;
	}
	buffer_append_char(out, '}');
	return true;
}

bool setting_list_print_json(struct setting_list *settings, struct buffer *out, struct error *error)
{
	sort(settings);
	flatten_prefixes(settings);
	sort(settings);
	return print_object(settings->items, settings->count, 0, out, error);
}
