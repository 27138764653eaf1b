/* Checks names and paths against the limits, and against what XML can carry. */
#include "daemon/model/tree/path.h"

#include "daemon/base/memory.h"
#include "protocol/text.h"

#include "daemon/model/tree/value.h"
#include <inttypes.h>

static bool is_plain_ascii(struct span name)
{
	for (size_t i = 0; i < name.size; i++)
		if ((signed char)name.data[i] < ' ' || path_is_separator(name.data[i]))
			return false;
	return true;
}

bool name_check(struct span name, const struct limits *limits, struct error *error)
{
	size_t length = 0;

	if (name.size == 0)
		return error_set(error, STATUS_INVALID_DATA, "a key's name cannot be empty");
	if (name.size <= limits->name_length && is_plain_ascii(name))
		return true;
	for (size_t at = 0, size = 1; at < name.size; at += size, length++) {
		uint32_t character = 0;

		size = text_decode((struct span){ name.data + at, name.size - at }, &character);
		if (size == 0 || !xml_carries(character))
			return error_set(error, STATUS_INVALID_DATA,
					 "the name \"%.*s\" has %s at byte %zu", QUOTE(name),
					 size ? "a character that XML cannot carry"
					      : "invalid UTF-8",
					 at + 1);
		if (path_is_separator(name.data[at]))
			return error_set(error, STATUS_INVALID_DATA,
					 "the name \"%.*s\" has a separator in it", QUOTE(name));
		if (length == limits->name_length)
			return error_set(error, STATUS_LIMIT_EXCEEDED,
					 "a name is longer than %" PRIu64
					 " characters (limits.name_length): \"%.*s\"",
					 limits->name_length, QUOTE(name));
	}
	return true;
}

bool path_resolve(const char *base, struct span relative, const struct limits *limits,
		  struct buffer *out, struct error *error)
{
	size_t depth = path_depth(base);

	out->size = 0;
	buffer_append_string(out, base);
	for (struct span rest = relative, name; path_next_typed(&rest, &name);) {
		if (++depth > limits->path_depth)
			return error_set(error, STATUS_LIMIT_EXCEEDED,
					 "a path has more than %" PRIu64
					 " names (limits.path_depth): \"%.*s\"",
					 limits->path_depth, QUOTE(relative));
		if (!name_check(name, limits, error))
			return false;
		path_push(out, name);
	}
	buffer_string(out);
	return true;
}

char *path_parent(const char *path)
{
	return memory_string(path_parent_span(path));
}

size_t path_fold_room(const char *path)
{
	return path_folded_room(path) + 1;
}

char *path_fold_into(char *folded, const char *path)
{
	char *end = path_write_folded(folded, path);

	if (end - folded != 1)
		*end++ = '/';
	*end = '\0';
	return folded;
}

char *path_fold(const char *path)
{
	return path_fold_into(memory_new(path_fold_room(path)), path);
}
